"""The verbs that make, inspect and export datasets."""
