"""Meshes, Taylor–Hood spaces and quadrature from DOLFINx, as plain arrays for the kernels."""
