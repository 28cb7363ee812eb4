"""Run a function on a range of seeds, on two cores and with a limit on each one's time."""

import argparse
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

LIMIT = 300  # s of processor time


class _TooLong(BaseException):
    """No solver takes it for a failure of its own."""


def _interrupt(*_: Any) -> None:
    raise _TooLong


def _limited[Outcome](outcome: Callable[[int], Outcome], seed: int) -> Outcome | None:
    signal.signal(signal.SIGPROF, _interrupt)
    signal.setitimer(signal.ITIMER_PROF, LIMIT)
    try:
        return outcome(seed)
    except _TooLong:
        print(f"{seed}: stopped after {LIMIT} s", file=sys.stderr, flush=True)
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def outcomes_of[Outcome](
    outcome: Callable[[int], Outcome], count: int, about: str | None
) -> tuple[list[Outcome], int]:
    """Those of the seeds that ended in time, and the number of all. The command line may choose other seeds."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=count)
    options = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        found = pool.map(partial(_limited, outcome), range(options.first, options.first + options.count))
        ended = [each for each in found if each is not None]
    print(
        f"{options.count - len(ended)} of {options.count} were stopped after {LIMIT} s, and count as misses."
    )
    return ended, options.count
