"""The `dielast` program: read the command line, compose the configuration and run a verb."""

import argparse
import gc
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from dielast.cli import usage

INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"dielast: {message} (see dielast --help)\n")


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("verb", nargs="?")
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-cd", "--config-dir", type=Path, action="append", default=[])
    parser.add_argument("-cn", "--config-name")
    parser.add_argument("--show-config", action="store_true")
    options = parser.parse_intermixed_args(arguments)
    if options.verb == "help":
        options.help, options.verb = True, next(iter(options.overrides), None)
    if options.verb is not None and options.verb not in usage.VERBS:
        parser.error(f"{options.verb!r} is not a verb.{usage.suggestion(options.verb, usage.VERBS)}")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `dielast ARGUMENTS` and return its exit status."""
    options = _parse(arguments)
    if options.version:
        from importlib.metadata import version

        print(f"dielast {version('dielast')}")
        return 0
    if options.verb is None:
        print(usage.overview())
        return 0 if options.help else 2
    if options.help:
        print(usage.of_verb(options.verb, options.overrides))
        return 0

    # Imported late, so that help needs neither Hydra nor NumPy.
    from dielast.cli.dispatch import dispatch, exit_status_of

    # A batch system ends a job with SIGTERM, which deserves the same clean stop as Ctrl-C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return exit_status_of(lambda: dispatch(options))
    except KeyboardInterrupt as interruption:
        print("; ".join(["dielast: interrupted", *map(str, interruption.args)]), file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the flush at exit would fail again
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)


def program() -> NoReturn:
    """The installed `dielast` command."""
    # Importing makes many objects that live for ever. Searching them for cycles, then and again at
    # the exit, would take a quarter of a short command's time.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    program()
