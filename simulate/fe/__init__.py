"""Finite elements: the only subpackage that imports DOLFINx and PETSc."""
