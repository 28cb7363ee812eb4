"""The terms whose sum is the residual of a problem. `term` says what each must state."""
