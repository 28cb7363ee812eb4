"""The time that a thread spends on compiling or loading code. It is no part of any case's, nor of a forecast."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter


class _Thread(threading.local):
    seconds = 0.0
    is_busy = False
    listener: Callable[[], None] | None = None


_thread = _Thread()


def working_clock() -> float:
    """A clock in s, which stands still while this thread compiles."""
    return perf_counter() - _thread.seconds


@contextmanager
def off_the_clock() -> Iterator[None]:
    """For code that is compiled, loaded or waited for."""
    was_busy, _thread.is_busy, started = _thread.is_busy, True, perf_counter()
    try:
        yield
    finally:
        _thread.is_busy = was_busy
        _thread.seconds += 0.0 if was_busy else perf_counter() - started


@contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` when this thread first starts to compile."""
    outer, _thread.listener = _thread.listener, listener
    try:
        yield
    finally:
        _thread.listener = outer


def announce() -> None:
    """Tell the listener that the cache lacks some code."""
    listener, _thread.listener = _thread.listener, None
    if listener is not None:
        listener()
