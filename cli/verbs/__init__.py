"""One module for each verb. Its docstring is the verb's help, and `main(config)` returns the exit status."""

from typing import NamedTuple


class JobOutcome(NamedTuple):
    """What `main` returns instead, if a sweeper can search for its least `error`."""

    status: int
    error: float | None
