"""A lab's tests: how their files are read and screened, and what the model predicts for each kind."""
