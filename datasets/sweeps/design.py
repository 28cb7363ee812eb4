"""Designs: cases drawn from ranges of loads and materials by a scrambled Sobol sequence."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress, islice
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dielast.datasets.sweeps.sampling import unit_points
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.cases.loading import Cycle, Loading, Random, Relaxation
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.constitutive.material import VHB4910, Material, declaration_of
from dielast.simulate.errors import InputError
from dielast.simulate.settings import Count, Positive, Real, Settings

_LONGEST_RAMP = 0.8  # the fraction of a relaxation's duration; the rest is the hold
_DIGITS = 6  # a drawn value is rounded, so that a case's id does not depend on the last bit of exp()
_MARGIN = 1 - 10.0 ** (2 - _DIGITS)  # keeps a rounded history within the longest duration

_Stretch = Annotated[Real, Field(ge=1)]
_Share = Annotated[Real, Field(ge=0, lt=1)]
_Factors = dict[str, tuple[Positive, Positive] | None]
_STUDY_FACTORS: _Factors = {
    "mu1": (0.7, 1.3),
    "nu2": (0.7, 1.3),
    "eta0": (0.5, 2.0),
    "k1": (0.5, 2.0),
    "m_k": (0.8, 1.2),
    "eps_eq": (0.9, 1.1),
}


class Design(Settings):
    """`cases` cases around `base`, whose loading is not used. The defaults are `design=study`.

    Each range is (lowest, highest); `conf/design/study.yaml` gives meanings and units. `factors` multiply
    the material's parameters. Rates and factors are log-uniform, and the rest uniform.
    Raising `cases` keeps the earlier ones.
    """

    cases: Annotated[Count, Field(le=10_000_000)] = 1200
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    kinds: Annotated[tuple[Literal["cycle", "relaxation", "random"], ...], Field(min_length=1)] = (
        "cycle",
        "relaxation",
        "random",
    )
    rate: tuple[Positive, Positive] = (0.01, 0.1)
    peak: tuple[Annotated[Real, Field(gt=1)], _Stretch] = (1.2, 2.5)
    voltage: tuple[Real, Real] = (0.0, 5.0)
    prestretch: tuple[_Stretch, _Stretch] | None = (1.0, 2.0)
    duration: tuple[Positive, Positive] = (30.0, 300.0)
    cycles: tuple[Count, Count] = (1, 3)
    trough: tuple[_Share, _Share] = (0.3334, 0.6)
    segments: tuple[Count, Count] = (3, 8)
    factors: _Factors = Field(default_factory=lambda: dict(_STUDY_FACTORS))
    base: Case = Field(default_factory=lambda: Case(material=VHB4910, specimen=Sheet()))

    @field_validator("factors", mode="before")
    @classmethod
    def _with_dotted_keys(cls, factors: Any) -> Any:
        return _dotted(factors) if isinstance(factors, Mapping) else factors

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.base.material.parameters()
        for name, limits in self.factors.items():
            if declaration_of(name) is None or (limits and "." in name and name not in given):
                raise ValueError(f"factors.{name} is not a parameter of the material")
        factors = {f"factors.{name}": limits for name, limits in self.factors.items()}
        for name, limits in {**dict(self), **factors}.items():
            if name != "kinds" and isinstance(limits, tuple) and limits[0] > limits[1]:
                raise ValueError(f"{name}={list(limits)} must be [lowest, highest]")
        if any(self.voltage) and not self.base.material.is_dielectric:
            raise ValueError(
                "the material has no permittivity: give material.eps_eq, or design.voltage=[0,0]"
            )
        if getattr(self.base.specimen, "control", None) == "force":
            raise ValueError("a design prescribes the stretch, so it needs specimen.control=stretch")
        for kind in self.kinds:
            if self._slowest_rate(kind, self.peak[1], self.trough[0]) > self.rate[1]:
                raise ValueError(
                    f"a {kind} history to a peak of {self.peak[1]:g} does not fit in {self.duration[1]:g} s "
                    "even at the highest rate: raise design.duration or design.rate"
                )
        return self

    def settings(self) -> dict[str, Any]:
        """All but the number of cases, as JSON types. Each stored case has them as `Record.design`."""
        base = self.base.config()
        base["material"]["kappa"] = self.base.material.kappa  # left out, it follows each drawn modulus
        del base["loading"]
        return {**self.model_dump(mode="json", exclude={"cases", "base"}), "base": base}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], **changes: Any) -> "Design":
        """The design with these `settings()`, and `changes` such as `cases=20, seed=7` for new cases.

        Settings hold only the checksum of a user's mesh: for such a design, give `base` as well.
        """
        if "base" not in changes:
            if settings["base"]["specimen"]["kind"] == "mesh":
                raise InputError(
                    "the design is on a user's mesh, which is not stored: use `dielast generate`"
                )
            changes["base"] = case_from_config({**settings["base"], "loading": {"kind": "cycle"}})
        return cls.parse({**settings, **changes}, "design")

    def sample(self, wanted: Iterable[int] | None = None) -> Iterator[Case]:
        """The cases, one at a time; with `wanted`, a flag for each, only those whose flag is true."""
        numbered = enumerate(islice(unit_points(self.seed, self.factors), self.cases), 1)
        for number, point in numbered if wanted is None else compress(numbered, wanted):
            try:
                yield self._case(point)
            except InputError as error:
                raise InputError(f"case {number} of the design: {error}") from None

    def _case(self, unit: Mapping[str, float]) -> Case:
        material, specimen = self.base.material.parameters(), self.base.specimen
        if self.factors.get("kappa"):
            material["kappa"] = self.base.material.bulk_modulus
        for name, limits in self.factors.items():
            if limits is not None and name in material:
                material[name] = _rounded(material[name] * _log_uniform(limits, unit[name]))
        if self.prestretch is not None and isinstance(getattr(specimen, "prestretch", None), float):
            specimen = specimen.replace(prestretch=_uniform(self.prestretch, unit["prestretch"]))
        return self.base.replace(
            material=Material.from_parameters(material, "material"),
            specimen=specimen,
            loading=self._loading(unit),
        )

    def _loading(self, unit: Mapping[str, float]) -> Loading:
        kind = self.kinds[_integer((0, len(self.kinds) - 1), unit["kind"])]
        peak, share = _uniform(self.peak, unit["peak"]), _uniform(self.trough, unit["trough"])
        rates = max(self.rate[0], self._slowest_rate(kind, peak, share)), self.rate[1]
        rate = _rounded(_log_uniform(rates, unit["rate"]))
        common = {"rate": rate, "peak": peak, "voltage": _uniform(self.voltage, unit["voltage"])}
        ramp, (shortest, longest) = (peak - 1) / rate, self.duration
        if kind == "cycle":
            fitting = int(((longest * _MARGIN / ramp - 1) / (1 - share) + 1) / 2)
            counts = self.cycles[0], max(self.cycles[0], min(self.cycles[1], fitting))
            trough = round(1 + share * (peak - 1), _DIGITS + 3)
            return Cycle.parse(
                {**common, "trough": trough, "cycles": _integer(counts, unit["cycles"])}, "loading"
            )
        if kind == "relaxation":
            duration = _uniform((max(shortest, ramp / _LONGEST_RAMP), longest), unit["duration"])
            return Relaxation.parse({**common, "hold": _rounded((duration - ramp) * _MARGIN)}, "loading")
        drawn = {
            "seed": int(unit["seed"] * 2**30),
            "duration": _uniform(self.duration, unit["duration"]),
            "segments": _integer(self.segments, unit["segments"]),
        }
        return Random.parse({**common, **drawn}, "loading")

    def _slowest_rate(self, kind: str, peak: float, trough_share: float) -> float:
        """The rate (1/s) at which the shortest history of this kind takes the longest duration."""
        ramps = {
            "cycle": 1 + (2 * self.cycles[0] - 1) * (1 - trough_share),
            "relaxation": 1 / _LONGEST_RAMP,
            "random": 0.0,
        }
        return ramps[kind] * (peak - 1) / (self.duration[1] * _MARGIN)


def _dotted(nested: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Hydra turns `factors.branches.b1.tau` into nested mappings."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _uniform(limits: tuple[float, float], unit: float) -> float:
    return min(max(_rounded(limits[0] + unit * (limits[1] - limits[0])), limits[0]), limits[1])


def _log_uniform(limits: tuple[float, float], unit: float) -> float:
    return limits[0] * math.exp(unit * math.log(limits[1] / limits[0]))


def _integer(limits: tuple[int, int], unit: float) -> int:
    return limits[0] + int(unit * (limits[1] - limits[0] + 1))
