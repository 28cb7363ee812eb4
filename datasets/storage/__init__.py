"""How cases lie on disk, and how they are read and checked, whether in a sweep's store or in an export."""
