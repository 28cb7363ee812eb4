"""A case and its four parts: material, specimen, loading and solver. Nothing here solves anything."""
