"""Keep failed writes and signals away from the libraries that write exports.

After either, HDF5 crashes as it closes its file, and zarr goes on writing into a folder that is being removed.
So both are noted, and raised between two calls of the library.
"""

import io
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any


class DeferredErrors:
    """What went wrong during a library's last calls."""

    def __init__(self) -> None:
        self.error: OSError | None = None
        self._signals: list[Callable[[], object]] = []

    @contextmanager
    def noting_errors(self) -> Iterator[None]:
        """Note the first `OSError` in place of raising it."""
        try:
            yield
        except OSError as error:
            self.error = self.error or error

    def raise_pending(self) -> None:
        """Handle the signals that came, and raise the error if there was one."""
        while self._signals:
            self._signals.pop(0)()
        if self.error:
            raise self.error

    def postpone(self, handler: Callable[..., object], *arguments: object) -> None:
        """Call a signal's `handler` in `raise_pending`."""
        self._signals.append(partial(handler, *arguments))


@contextmanager
def deferring_errors() -> Iterator[DeferredErrors]:
    """Hold back the signals that stop the program. What is still pending at the end is raised."""
    deferred, handlers = DeferredErrors(), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler
                signal.signal(number, partial(deferred.postpone, handler))
    try:
        yield deferred
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    deferred.raise_pending()


class DeferringFile(io.RawIOBase):
    """A new file for HDF5 that never fails. After an error it keeps what is written in memory."""

    def __init__(self, path: Path, deferred: DeferredErrors) -> None:
        self._descriptor, self._deferred = os.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o666), deferred
        self._position = self._size = 0
        self._unwritten: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        rest, end = memoryview(data).cast("B"), self._position + len(data)
        with self._deferred.noting_errors():
            while rest and not self._deferred.error:
                rest = rest[os.pwrite(self._descriptor, rest, end - len(rest)) :]
        if rest:
            self._unwritten.append((end - len(rest), bytes(rest)))
        self._position, self._size = end, max(self._size, end)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, found = self._position, bytearray(len(buffer))
        with self._deferred.noting_errors():
            os.preadv(self._descriptor, [found], start)
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(found), offset + len(data))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._deferred.noting_errors():
            os.ftruncate(self._descriptor, self._size)
        return self._size

    def close(self) -> None:
        if not self.closed:
            with self._deferred.noting_errors():  # a network file system may report a full disk only now
                os.close(self._descriptor)
        super().close()
