"""A dataset as the networks see it: examples, their inputs, batches of loads, and the trained domain."""
