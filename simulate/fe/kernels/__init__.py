"""Compiled loops over cells and quadrature points: the residual, the tangent and the outputs."""
