"""Help, read from the verbs' docstrings and the comments under `conf/` without importing either."""

import ast
import difflib
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from ruamel.yaml import YAML

VERBS = {
    "run": "generate a dataset, train both surrogates, evaluate and report",
    "simulate": "solve one case, or with -m a sweep, and add it to a dataset",
    "generate": "solve a sampled design; resumes where it stopped",
    "info": "describe a dataset",
    "show": "draw a dataset, or a part of it, as one web page",
    "verify": "check every byte of a dataset",
    "audit": "measure a dataset's error from mesh and steps",
    "export": "write a dataset as .csv, .zarr, .zarr.zip, .nc or .xdmf",
    "merge": "write several datasets as one store",
    "train": "train a surrogate on a dataset",
    "evaluate": "score surrogates against finite elements",
    "predict": "ask a surrogate for its answer to a case",
    "control": "find the voltage under which a curve follows a target",
    "deploy": "write a surrogate's step as ONNX, for a control loop",
    "calibrate": "fit material parameters to measured curves",
    "study": "run one of the paper's studies",
}

_OPTIONS = """\
Options:
  -m, --multirun          run every combination of values given as key=a,b or key='range(1,4)'
  -cd, --config-dir DIR   also look for configuration files in DIR
  -cn, --config-name NAME start from NAME.yaml in that folder, in place of the verb's own file
  -cp, --config-path DIR  look in DIR before the files that come with dielast
  --show-config           print the resolved configuration of each job and stop
  -c, --cfg job|hydra|all, --resolve, -p PACKAGE, -i, --info, --hydra-help
                          as in any Hydra program
  -sc install=bash        print the script for Tab completion, also for zsh and fish
  -h, --help              show help; after a verb, its keys
  --version               show the version

Units are mm, s, kPa and kV, hence mN, nC and µJ.
Exit status: 0 success, 1 a failed case or damaged data, 2 bad input."""

_KEY_WIDTH = 36
_Keys = dict[str, tuple[str, str]]  # by dotted key: `=default` and the comment


def overview() -> str:
    """The text of `dielast --help`."""
    verbs = "\n".join(f"  {verb:<10} {summary}" for verb, summary in VERBS.items())
    return (
        "Finite element datasets and neural surrogates for dissipative dielectric elastomers.\n\n"
        f"Usage: dielast VERB [key=value ...]\n\nVerbs:\n{verbs}\n\n"
        "Try:\n  dielast simulate loading.voltage=4 dataset=first.zarr\n  dielast simulate --help\n\n"
        f"{_OPTIONS}"
    )


def of_verb(verb: str, overrides: Sequence[str] = ()) -> str:
    """The text of `dielast VERB --help`. An override that chooses from a group shows that choice's keys."""
    source = _source_of(module_of(verb)).read_text(encoding="utf-8")
    lines = [f"Usage: dielast {verb} [key=value ...]", "", ast.get_docstring(ast.parse(source)) or ""]
    sections = _sections(verb, overrides)
    for group, (choice, keys) in sections.items():
        others = ", ".join(name for name in choices_of(group) if name != choice)
        heading = f"{group}={choice or 'null'}" + (f"  (or {others})" if others else "")
        lines += ["", heading if group else "Keys, with their defaults:"]
        notes = _notes_of(group)
        for key, (value, note) in keys.items():
            lines.append(f"  {key + value:<{_KEY_WIDTH}} {note or notes.get(key, '')}".rstrip())
    if len(sections) > 1:
        lines += ["", f"For the keys of another choice: dielast {verb} GROUP=CHOICE --help"]
    return "\n".join([*lines, "", _OPTIONS])


def module_of(verb: str) -> str:
    """The dotted name of the module that runs a verb."""
    names = (f"dielast.cli.verbs.{stage}{verb}" for stage in ("", "datasets.", "surrogates."))
    return next(name for name in names if _source_of(name).is_file())


def keys_of(verb: str, overrides: Sequence[str] = ()) -> list[str]:
    """The groups and the dotted keys of a verb, under the choices that `overrides` make."""
    return [key for group, (_, keys) in _sections(verb, overrides).items() for key in (group, *keys) if key]


def keys_with_defaults(verb: str) -> list[str]:
    """The verb's own keys, and the groups for which it makes a choice."""
    own_keys, groups = _read_primary(verb)
    return [*own_keys, *(group for group, choice in groups.items() if choice in choices_of(group))]


def choices_of(group: str) -> list[str]:
    """The names of the files that ship in a configuration group."""
    folder = files("dielast.conf") / group
    names = (entry.name for entry in folder.iterdir()) if group and folder.is_dir() else ()
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the known word nearest to a mistyped one, if any."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def _source_of(module: str) -> Traversable:
    return files("dielast.cli") / (module.removeprefix("dielast.cli.").replace(".", "/") + ".py")


@cache
def _load(name: str) -> tuple[Any, list[str]]:
    """A file that ships, with its comments, and its lines."""
    text = (files("dielast.conf") / f"{name}.yaml").read_text(encoding="utf-8")
    return YAML().load(text), text.splitlines()


def _notes_of(group: str) -> dict[str, str]:
    """The comments of all choices, so that only one of them needs to explain a key that they share."""
    choices = (_read_keys(*_load(f"{group}/{choice}"), f"{group}.") for choice in choices_of(group))
    return {key: note for keys in choices for key, (_, note) in keys.items() if note}


def _sections(verb: str, overrides: Sequence[str]) -> dict[str, tuple[str, _Keys]]:
    """The choice and the keys of each group. The verb's own keys come first, under the empty name."""
    chosen = dict(override.partition("=")[::2] for override in overrides)
    own_keys, groups = _read_primary(verb)
    for group, choice in chosen.items():
        # A choice may change the defaults of other groups.
        if group in groups and choice in choices_of(group):
            groups |= _read_primary(f"{group}/{choice}")[1]
    sections = {"": ("", own_keys)}
    for group, default in groups.items():
        choices = choices_of(group)
        choice = chosen[group] if chosen.get(group) in choices else default
        keys = _read_keys(*_load(f"{group}/{choice}"), f"{group}.") if choice in choices else {}
        sections[group] = (choice, keys)
    return sections


def _read_primary(name: str) -> tuple[_Keys, dict[str, str]]:
    """The keys and the groups' defaults of a primary file and of those that it includes."""
    values, lines = _load(name)
    keys, groups = _read_keys(values, lines, ""), {}
    for entry in values.get("defaults", []):
        if isinstance(entry, dict):
            ((group, choice),) = entry.items()
            group = group.split()[-1].rpartition("@")[2].lstrip("/").removeprefix("_global_.")
            if not group.startswith("hydra/") and "${" not in str(choice):
                groups[group] = choice
        elif entry != "_self_":
            included_keys, included_groups = _read_primary(entry)
            keys |= {key: line for key, line in included_keys.items() if key not in keys}
            groups |= included_groups
    return keys, groups


def _read_keys(values: Any, lines: list[str], prefix: str) -> _Keys:
    keys: _Keys = {}
    for name in (name for name in values if name != "defaults"):
        (line, _), (value_line, start) = values.lc.key(name), values.lc.value(name)
        comment = values.ca.items.get(name, [None] * 3)[2]
        end = comment.column if comment and comment.start_mark.line == line else len(lines[line])
        # The default is shown as it is written, and without the spaces that a shell would split at.
        value = lines[line][start:end].strip().replace(", ", ",") if value_line == line else ""
        keys[f"{prefix}{name}"] = (f"={value}" if value else "", lines[line][end:].lstrip("# "))
        if not value and isinstance(values[name], dict):
            keys |= _read_keys(values[name], lines, f"{prefix}{name}.")
    return keys
