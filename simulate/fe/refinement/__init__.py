"""The error that a mesh causes, and finer cells where it is too large."""
