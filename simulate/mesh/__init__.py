"""A user's mesh with its physical groups, and the readers of its file formats."""
