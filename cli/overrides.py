"""Make overrides, as people type them, fit Hydra's grammar."""

import os
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from dielast.cli.usage import choices_of, keys_of
from dielast.simulate.errors import InputError

# The last part of a key whose value is a path or free text, even where it looks like a number or a sweep.
PATH_KEYS = frozenset(
    {
        "dataset",
        "file",
        "from",
        "mesh",
        "model",
        "near",
        "out",
        "python",
        "setup",
        "shared_folder",
        "target",
        "tests",
    }
)
_TEXT_KEYS = frozenset({"account", "address", "case", "citation", "licence", "queue", "title", "walltime"})

GROUPS = ("material", "specimen", "loading", "solver")  # of a case
STORED = "stored"  # the kind of a group that `simulate from=…` takes from its case

# By verb, the keys of a model's design or of a table. Like those of stored cases under `where`, none is declared.
_UNDECLARED = {
    "control": ("material.", "specimen.", "table."),
    **dict.fromkeys(("predict", "deploy"), ("material.", "specimen.")),
}

# What separates the items of lists that hold `=`, which Hydra wants quoted. An option may have commas of its own.
_LISTS_OF_LINES = {"directives": r",\s*(?=-)", "prologue": ","}

_HYDRA_SYNTAX = re.compile(r"""null|'.*'|".*"|\[.*\]|choice\(.*\)""", re.DOTALL)
_COMMA_OUTSIDE_INTERPOLATION = re.compile(r",(?![^{]*\})")


def quote_text(override: str, verb: str, *, may_sweep: bool) -> str:
    """`override` with its path or text in quotes. Commas in it separate values only if it `may_sweep`."""
    key, equals, value = override.partition("=")
    if not equals and not key.startswith("~"):
        raise InputError(f"{override!r} is not of the form key=value{_meant(override, verb)}")
    if equals and not value.strip():
        raise InputError(f"{key}= has no value")
    if key.startswith(_UNDECLARED.get(verb, "where.")):
        key, override = f"++{key}", f"++{override}"
    name = key.lstrip("+").rpartition(".")[2]
    if name in PATH_KEYS | _TEXT_KEYS and not _HYDRA_SYNTAX.fullmatch(value):
        is_listable = name == "case" or (name in PATH_KEYS and not _commas_are_in_a_path(value))
        sweeps = may_sweep and is_listable
        override = f"{key}={_quote(value, sweeps)}"
    elif name in PATH_KEYS and re.fullmatch(r"""\[[^][\'"]+\]""", value):
        paths = _COMMA_OUTSIDE_INTERPOLATION.split(value[1:-1])
        override = f"{key}=[{','.join(_quote(path.strip(), False) for path in paths)}]"
    elif equals and choices_of(key.lstrip("+")) and re.fullmatch(r"[\w.,-]+", value):
        override = f"{key}={_quote(value, may_sweep)}"  # the name of a file, even if it is a number
    elif name in _LISTS_OF_LINES and not _parses(override) and re.fullmatch(r"""\[[^'"]*\]""", value):
        lines = re.split(_LISTS_OF_LINES[name], value[1:-1])
        override = f"{key}=[{','.join(_quote(line.strip(), False) for line in lines)}]"
    elif not _parses(override) and not re.search(r"""[\[\]{}()'"]""", value):
        override = f"{key}={_quote(value, may_sweep)}"
    if not _parses(override) and re.fullmatch(r"[\w.]+\(.*\)", value):
        raise InputError(
            f"{key}={value} cannot be read: a sweep is key=a,b,c, or 'key=range(start,stop,step)', which leaves "
            "out stop; text with brackets is key=\"'…'\""
        )
    if not _parses(override):
        raise InputError(
            f"{key}={value} cannot be read: write a list as key=[1,2], and text with brackets as key=\"'…'\""
        )
    return override


def from_stored_case(overrides: Sequence[str]) -> list[str]:
    """Overrides of `simulate`. With `from`, each group that they do not choose is the stored case's."""
    typed = dict(each.partition("=")[::2] for each in overrides)
    if typed.get("from", "null") == "null":
        return list(overrides)
    kept = [group for group in GROUPS if group not in typed]
    for group in (group for group in kept if f"{group}.kind" in typed):
        raise InputError(
            f"a stored {group} keeps its kind: choose another with {group}={typed[f'{group}.kind']}"
        )
    changes = [f"++{each}" if each.partition(".")[0] in kept else each for each in overrides]
    return [*(text for group in kept for text in (f"~{group}", f"++{group}.kind={STORED}")), *changes]


def _meant(word: str, verb: str) -> str:
    """A guess at the key of a value that was typed alone."""
    keys = keys_of(verb)
    groups = (key for key in keys if word in choices_of(key))
    is_dataset = word.rstrip("/").lower().endswith((".zarr", ".zip", ".nc"))
    owners = (key for key in ["dataset"] * is_dataset + ["tests", "model", "dataset"] if key in keys)
    is_path = is_dataset or os.path.exists(word) or word.endswith(("-node", "-deeponet"))
    key = next(groups, None) or (next(owners, None) if is_path else None)
    return f". Did you mean {key}={word}?" if key else ""


def with_text_paths(value: Any, name: str = "") -> Any:
    """A resolved configuration in which paths are text with `~` expanded, wherever they were given."""
    if isinstance(value, dict):
        return {key: with_text_paths(item, key) for key, item in value.items()}
    if name in PATH_KEYS and isinstance(value, list):
        return [with_text_paths(item, name) for item in value]
    if name in PATH_KEYS and type(value) in (str, int, float):
        return os.path.expanduser(str(value))
    return value


def _commas_are_in_a_path(value: str) -> bool:
    end = value.find("/", value.rfind(","))
    return os.path.exists(os.path.expanduser(value if end < 0 else value[:end]))


def _quote(value: str, sweeps: bool) -> str:
    parts = _COMMA_OUTSIDE_INTERPOLATION.split(value) if sweeps else [value]
    return ",".join(QuotedString(text=part, quote=Quote.single).with_quotes() for part in parts)


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True
