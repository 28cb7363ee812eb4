"""From the bytes of a table to its rows, and to the names and the units of its columns."""
