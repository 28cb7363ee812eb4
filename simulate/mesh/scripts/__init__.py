"""Meshes from Gmsh scripts."""
