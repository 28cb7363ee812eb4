"""Tab completion. The verb is completed here, and what follows it by Hydra."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from dielast.cli import usage

_COMMANDS = ("install", "uninstall", "query")


def complete(request: str, parse: Callable[[Sequence[str]], argparse.Namespace]) -> int:
    """Answer `dielast -sc REQUEST`, where `parse` reads a command line."""
    command, _, shell = request.partition("=")
    if command not in _COMMANDS or shell not in ("bash", "fish", "zsh"):
        print(
            'dielast: for Tab completion in bash or zsh: eval "$(dielast -sc install=bash)"', file=sys.stderr
        )
        return 2
    line = os.environ.get("COMP_LINE", "")
    words = line.split()[1:] + [""] * line[-1:].isspace()
    if command == "query" and len(words) <= 1:
        print(*(verb for verb in usage.VERBS if verb.startswith("".join(words))), sep="\n")
        return 0
    from hydra.errors import HydraException

    from dielast.cli.dispatch import run_hydra
    from dielast.cli.user_folder import searching
    from dielast.simulate.errors import InputError

    if command != "query":
        return run_hydra(print, None, ["--shell-completion", request])
    # A line that is half typed need not be valid.
    with suppress(argparse.ArgumentError, HydraException, InputError):
        options = parse(list(filter(None, words)))
        rest = ["--multirun"] * options.multirun + options.overrides + [""] * (not words[-1])
        os.environ["COMP_LINE"] = " ".join(["dielast", *rest])
        with searching(options.config_path, options.config_dir):
            run_hydra(print, options.config_name or options.verb, ["--shell-completion", request])
    return 0
