"""Writing a dataset in formats that need no dielast. Each is one module and one entry in `formats.FORMATS`."""
