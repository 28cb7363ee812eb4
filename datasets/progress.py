"""Progress and time left, on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
from contextlib import ExitStack
from datetime import timedelta
from typing import Any, Self

from dielast.simulate.compilation import listening, working_clock

_QUIET_START = 0.5  # s; quick work shows nothing
_REDRAW_INTERVAL = 0.1  # s
_LOG_INTERVAL = 10.0  # s at first; it grows, so that a night's log stays short
_COMPILING = "Compiling, once. This takes about a minute, and later runs do without it."


class Progress:
    """Work of `total` steps. With `counted` it shows steps, and otherwise a percentage. Compiling does not count."""

    def __init__(self, title: str, total: float, *, counted: bool = True) -> None:
        self._title, self._total, self._counted = title, total, counted
        self._done, self._note = 0.0, ""
        self._started = working_clock()
        self._is_terminal = sys.stderr.isatty()
        self._due = self._started + (_QUIET_START if self._is_terminal else _LOG_INTERVAL)
        self._bar: Any = None
        self._contexts = ExitStack()

    def __enter__(self) -> Self:
        self._contexts.enter_context(listening(lambda: self.say(_COMPILING)))
        return self

    def __exit__(self, *_: object) -> None:
        self._contexts.close()
        if self._bar is not None:
            self._bar.stop()

    def advance(self) -> None:
        """Count one more step."""
        self.update(self._done + 1)

    def update(self, done: float | None = None, *, note: str | None = None) -> None:
        """Set the steps that are done, or the note beside them."""
        self._done = self._done if done is None else done
        self._note = self._note if note is None else note
        now = working_clock()
        if now < self._due:
            return
        elapsed = now - self._started
        if self._is_terminal:
            self._draw(self._text(elapsed))
            self._due = now + _REDRAW_INTERVAL
        else:
            self.say(f"{self._title}: {self._text(elapsed)}")
            self._due = now + max(_LOG_INTERVAL, min(elapsed / 10, 300))

    def say(self, line: str) -> None:
        """Print a line that stays."""
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.console.out(line, highlight=False)

    def _text(self, elapsed: float) -> str:
        parts = [
            f"{self._done:,.0f} of {self._total:,}" if self._counted else f"{self._done / self._total:.0%}"
        ]
        parts.append(f"{timedelta(seconds=round(elapsed))} spent")
        if self._done:
            parts.append(f"{timedelta(seconds=round(elapsed * (self._total / self._done - 1)))} left")
        return ", ".join([*parts, self._note] if self._note else parts)

    def _draw(self, text: str) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.TextColumn(self._title, markup=False),
                progress.BarColumn(bar_width=20),
                progress.TextColumn("{task.description}", markup=False),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                refresh_per_second=4,
            )
            self._bar.add_task(text, total=self._total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self._done, description=text)
