"""A user's own geometry: reading it, and checking the conditions on it before any solve."""
