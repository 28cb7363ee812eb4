"""The nonlinear solution of one implicit stage, and the test of its stability."""
