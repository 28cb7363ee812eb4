"""The linear solves: the tangent is summed from the cells and factorised, and its pivots count the unstable modes."""
