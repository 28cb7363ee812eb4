"""The `dielast` program: read the command line, compose the configuration and run a verb."""

import argparse
import gc
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from dielast.cli import usage
from dielast.conf import VERSION

INTERRUPTED = 130
_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise argparse.ArgumentError(None, message)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("verb", nargs="?")
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-cd", "--config-dir", type=Path, action="append", default=[])
    parser.add_argument("-cn", "--config-name")
    parser.add_argument("-cp", "--config-path", type=Path)
    parser.add_argument("-r", "--run", action="store_true")
    parser.add_argument("-sc", "--shell-completion", nargs="?", const="")
    parser.add_argument("-p", "--package")
    parser.add_argument("--resolve", action="store_true")
    query = parser.add_mutually_exclusive_group()
    query.add_argument("--show-config", action="store_true")
    query.add_argument("--hydra-help", action="store_true")
    query.add_argument("-c", "--cfg", choices=("job", "hydra", "all"))
    query.add_argument("-i", "--info", nargs="?", const="all", choices=_INFO)
    options = parser.parse_intermixed_args(arguments)
    if (options.resolve or options.package) and not options.cfg:
        parser.error("--resolve and --package go with --cfg")
    if options.multirun and (options.run or options.cfg or options.info):
        parser.error(
            "-m does not go with --run, --cfg or --info; --show-config prints each job of a multirun"
        )
    if options.verb == "help":
        options.help, options.verb = True, next(iter(options.overrides), None)
    if options.verb is not None and options.verb not in usage.VERBS:
        parser.error(f"{options.verb!r} is not a verb.{usage.suggestion(options.verb, usage.VERBS)}")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `dielast ARGUMENTS` and return its exit status."""
    try:
        options = _parse(arguments)
    except argparse.ArgumentError as error:
        print(f"dielast: {error} (see dielast --help)", file=sys.stderr)
        raise SystemExit(2) from None
    if options.shell_completion is not None:
        from dielast.cli.completion import complete

        return complete(options.shell_completion, _parse)
    if options.version:
        print(f"dielast {VERSION}")
        return 0
    if options.verb is None:
        print(usage.overview())
        return 0 if options.help else 2
    if options.help:
        print(usage.of_verb(options.verb, options.overrides))
        return 0

    # Imported late, so that help needs neither Hydra nor NumPy.
    from dielast.cli.dispatch import dispatch
    from dielast.cli.job import outcome_of

    # A batch system's SIGTERM and a lost terminal deserve the same clean stop as Ctrl-C, unless under nohup.
    previous = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if previous[signal.SIGHUP] != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _hang_up)
    try:
        return outcome_of(lambda: dispatch(options)).status
    except KeyboardInterrupt as interruption:
        with suppress(OSError):  # the terminal may be gone
            print("; ".join(["dielast: interrupted", *map(str, interruption.args)]), file=sys.stderr)
        return INTERRUPTED
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _hang_up(*_: object) -> NoReturn:
    # Both the shell and the kernel send it, and the second must not interrupt the cancelling of jobs.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    raise KeyboardInterrupt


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
