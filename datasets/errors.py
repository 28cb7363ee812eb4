"""Errors that are not the fault of the input."""


class DamagedData(Exception):
    """Stored data that does not match its checksum. The message names the case."""


class SweepStopped(Exception):
    """A sweep that cannot go on, for want of disk space, memory, a compiler or a cluster. What is stored is kept."""
