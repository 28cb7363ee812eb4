"""The numbers of a case by dotted key, such as `material.branches.b1.tau`, with their units, bounds and scales.

`dotted` reads the values of settings or of a stored `Case.config()`, `numbers_in` keeps the real numbers among them,
and `changed` writes them back. `variable` gives what a key declares, and `variable_in` checks that a case has it.

- A design or a search draws a number by `variable_in(case, key).between(low, high).at(share)`.
- Calibration reads a device by `numbers_in(specimen.model_dump(), "specimen.")`, and tries others by `changed`.
- Training reads a record by `dotted(record.config)`, in which a null is kept and a list stays whole.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import exp, inf, log
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import KINDS
from dielast.simulate.cases.specimens.conditions import CONDITIONS, NormalDisplacement
from dielast.simulate.channels import Channel
from dielast.simulate.constitutive.material import declaration_of
from dielast.simulate.errors import InputError
from dielast.simulate.settings import Settings

_PLAIN = {float, int, str, type(None)}  # known at once, which counts over all records of a dataset
_DECADE = 10  # a range whose ends are further apart than this factor is logarithmic


def dotted(
    nested: Mapping[Any, Any] | Settings, prefix: str = "", is_whole: Callable[[str, Any], bool] | None = None
) -> dict[str, Any]:
    """The values in nested mappings or settings by dotted key. A part that `is_whole(name, part)` is one value."""
    flat: dict[str, Any] = {}
    for name, value in nested.items() if isinstance(nested, Mapping) else nested:
        is_nested = type(value) not in _PLAIN and isinstance(value, Mapping | Settings)
        if is_nested and not (is_whole and is_whole(name, value)):
            flat |= dotted(value, f"{prefix}{name}.", is_whole)
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def numbers_in(nested: Mapping[Any, Any] | Settings, prefix: str = "") -> dict[str, float]:
    """The real numbers among the `dotted` values. Counts and flags are left out."""
    return {key: value for key, value in dotted(nested, prefix).items() if isinstance(value, float)}


def changed(whole: Any, changes: Mapping[str, Any]) -> Any:
    """Settings or a mapping, with other values at these dotted keys."""
    if not changes:
        return whole
    parts, within = dict(whole), dict[str, dict[str, Any]]()
    new = {key: value for key, value in changes.items() if "." not in key}
    for key in changes.keys() - new:
        name, _, rest = key.partition(".")
        within.setdefault(name, {})[rest] = changes[key]
    for name, inner in sorted(within.items()):
        part = parts.get(name) or {}
        if not isinstance(part, Settings | Mapping):
            raise InputError(f"{name}.{min(inner)} is not a known key")
        new[name] = changed(part, inner)
    return whole.replace(**new) if isinstance(whole, Settings) else parts | new


@dataclass(frozen=True)
class Variable:
    """A real number of a case, in `unit`. As it is declared, it is logarithmic if it must be positive."""

    key: str
    unit: str
    lowest: float = -inf
    highest: float = inf
    is_logarithmic: bool = False

    def between(self, lowest: float, highest: float) -> "Variable":
        """The same number within a range, which is logarithmic if it is positive and spans more than a decade."""
        if lowest < self.lowest or highest > self.highest:
            side, bound = ("below", self.lowest) if lowest < self.lowest else ("above", self.highest)
            raise InputError(f"{self.key}=[{lowest:g},{highest:g}]: it cannot be {side} {bound:g}")
        return replace(self, lowest=lowest, highest=highest, is_logarithmic=0 < _DECADE * lowest < highest)

    def at(self, share: float) -> float:
        """The value at this `share` of the way through a range, on its scale."""
        if self.is_logarithmic:
            return self.lowest * exp(share * log(self.highest / self.lowest))
        return self.lowest + share * (self.highest - self.lowest)

    def share_of(self, value: float) -> float:
        """The inverse of `at`."""
        if self.is_logarithmic:
            return log(value / self.lowest) / log(self.highest / self.lowest)
        return (value - self.lowest) / (self.highest - self.lowest)


def variable(key: str, kind: str | None = None) -> Variable | None:
    """What `key` declares, or None if it is no real number. `kind` is that of its specimen, loading or condition."""
    if (declared := _declaration(key, kind)) is None:
        return None
    parts = list(_parts(declared[0].model_fields[declared[1]]))
    if float not in parts:
        return None

    def bounds(*names: str) -> list[float]:
        return [getattr(part, name) for part in parts for name in names if hasattr(part, name)]

    lowest, highest = max(bounds("gt", "ge"), default=-inf), min(bounds("lt", "le"), default=inf)
    return Variable(key, declared[0].unit_of(declared[1]), lowest, highest, is_logarithmic=0 in bounds("gt"))


def variable_in(case: Case, key: str) -> Variable:
    """A number that `case` has, or one that it leaves out and could have. Raises `InputError` for any other key."""
    values, (group, *_), parent = dotted(case), key.split("."), key.rpartition(".")[0]
    kind = values.get(f"{parent}.kind") or values.get(f"{group}.kind")
    found, unit = variable(key, kind), unit_of(key, kind, case.channels.loads)
    volumes = (f"specimen.materials.{name}" for name in getattr(case.specimen, "materials", ()))
    # A script has defaults for its parameters, and a material or a volume may gain a term.
    may_gain = key in values or group == "material" or parent in ("specimen.parameters", *volumes)
    if unit and (isinstance(values.get(key), float) or (found and may_gain and values.get(key) is None)):
        return replace(found, unit=unit) if found else Variable(key, unit)
    raise InputError(f"{key} is not a number of this case, such as specimen.thickness or material.mu1")


def unit_of(key: str, kind: str | None = None, loads: Iterable[Channel] = ()) -> str | None:
    """The unit of the numbers at or below `key`, or None if nothing declares it. A channel has that of its load."""
    match key.split("."):
        case ["specimen", "parameters", _]:
            return "as in the script"
        case ["loading", "channels", name] | ["loading", "channels", name, "low" | "high"]:
            return " or ".join(sorted({each.unit for each in loads if each.name == name})) or None
    declared = _declaration(key, kind)
    return declared and declared[0].unit_of(declared[1])


def _declaration(key: str, kind: str | None) -> tuple[type[Settings], str] | None:
    """The class that declares `key`, and the name of its field. Without a `kind`, the first that has that field."""
    owners: list[Any]
    match key.split("."):
        case ["material", *path]:
            return declaration_of(".".join(path))
        case ["specimen", "materials", *path]:  # the name of a volume may have dots
            return declaration_of(".".join(path[-3 if path[-3:-2] == ["branches"] else -1 :]))
        case ["specimen", "conditions", _, name, *_]:
            owners = [*CONDITIONS.values(), NormalDisplacement]
        case ["loading", "channels", _, name, *_]:  # the times of a waveform
            owners = list(KINDS["loading"].values())
        case [group, name, *_] if group in KINDS:
            owners = list(KINDS[group].values())
        case _:
            return None
    having = [owner for owner in owners if name in owner.model_fields]
    of_kind = [owner for owner in having if owner.model_fields["kind"].default == kind]
    return next(((owner, name) for owner in of_kind or having), None)


def _parts(annotation: Any) -> Iterator[Any]:
    """The types and the constraints in an annotation, but for those of the items of a tuple."""
    yield annotation
    if isinstance(annotation, FieldInfo):
        inner = (annotation.annotation, *annotation.metadata)
    else:
        inner = () if get_origin(annotation) is tuple else get_args(annotation)
    for each in inner:
        yield from _parts(each)
