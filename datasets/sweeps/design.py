"""Designs: cases drawn from ranges of loads, materials and dimensions by a scrambled Sobol sequence."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress, islice
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from dielast.datasets.sweeps.channel_histories import ChannelHistories
from dielast.datasets.sweeps.sampling import log_uniform, rounded, uniform, unit_points
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import stored_case
from dielast.simulate.cases.interfaces.sweeps import HasVoltageScale
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.cases.variables import Variable, changed, dotted, variable, variable_in
from dielast.simulate.channels import Channels
from dielast.simulate.constitutive.material import VHB4910, Material, declaration_of
from dielast.simulate.errors import InputError
from dielast.simulate.settings import Count, NonNegative, Positive, Real, added

_UNSEEN = 10  # times a history's duration; in it, a slower branch relaxes by less than a tenth
_Stretch = Annotated[Real, Field(ge=1)]
_Factors = dict[str, tuple[Positive, Positive] | None]
_STUDY_FACTORS: _Factors = {
    "mu1": (0.7, 1.3),
    "nu2": (0.7, 1.3),
    "eta0": (0.5, 2.0),
    "k1": (0.5, 2.0),
    "m_k": (0.8, 1.2),
    "eps_eq": (0.9, 1.1),
}


class Design(ChannelHistories):
    """`cases` cases around `base`, whose loading is not used. The defaults are `design=study`.

    Each range is (lowest, highest); the files in `conf/design/` give meanings and units. `factors` multiply the
    material's parameters, and `ranges` gives any number of the case by its dotted key. `channels` draws a history
    for a load by its name, or holds it at one value. Raising `cases` keeps the earlier ones. If the base states its
    pre-stretch, `prestretch` must be given too, as None or as a range.
    """

    cases: Annotated[Count, Field(le=10_000_000)] = 1200
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    relative_voltage: tuple[NonNegative, NonNegative] | None = added(None)
    prestretch: tuple[_Stretch, _Stretch] | None = (1.0, 2.0)
    factors: _Factors = Field(default_factory=lambda: dict(_STUDY_FACTORS))
    ranges: dict[str, tuple[Real, Real] | None] = added({})
    base: Case = Field(default_factory=lambda: Case(material=VHB4910, specimen=Sheet()))

    @field_validator("factors", "ranges", mode="before")
    @classmethod
    def _with_dotted_keys(cls, given: Any) -> Any:
        return dotted(given) if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        material, specimen = self.base.material, self.base.specimen
        for name, limits in self.factors.items():
            if declaration_of(name) is None or (limits and "." in name and name not in material.parameters()):
                hint = "; design.ranges.KEY samples any other number" * (declaration_of(name) is None)
                raise ValueError(f"factors.{name} is not a parameter of the material{hint}")
        if self.factors.get("density") and not material.density:
            raise ValueError(
                "factors.density has no density to multiply: give material.density, or use "
                "design.ranges.material.density"
            )
        for name, limits in dotted({"factors": self.factors, "ranges": self.ranges}).items():
            if limits and limits[0] > limits[1]:
                raise ValueError(f"{name}={list(limits)} must be [lowest, highest]")
        list(self._variables())
        self._check_channels(taken := specimen.channels)
        is_given = "prestretch" in specimen.model_fields_set and isinstance(
            dict(specimen)["prestretch"], float
        )
        if (
            is_given
            and "prestretch" not in self.model_fields_set
            and "specimen.prestretch" not in self._drawn
        ):
            raise ValueError(
                f"the base has prestretch={dict(specimen)['prestretch']:g}, but a design draws it from "
                f"{self.prestretch} by default: give the design prestretch=None to keep it, or a range to draw from"
            )
        if (
            self._draws_peak(taken)
            and any(self.relative_voltage or self.voltage)
            and not material.is_dielectric
        ):
            key = "relative_voltage" if self.relative_voltage else "voltage"
            raise ValueError(f"the material has no permittivity: give material.eps_eq, or design.{key}=[0,0]")
        if self.relative_voltage and not isinstance(specimen, HasVoltageScale):
            raise ValueError(
                f"specimen={specimen.kind} has no scale of voltage: give design.relative_voltage=null, and "
                "design.voltage in kV"
            )
        if self._stretches(taken):
            if getattr(specimen, "control", None) == "force":
                raise ValueError(
                    "these histories prescribe the stretch, so they need specimen.control=stretch"
                )
            if isinstance(specimen, HasVoltageScale):
                raise ValueError(
                    f"specimen={specimen.kind} takes a voltage alone: use design={specimen.kind}"
                )
        return self

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed, which still knows what was left at its default."""
        return self.parse({name: getattr(self, name) for name in self.model_fields_set} | changes)

    @property
    def _drawn(self) -> dict[str, tuple[float, float]]:
        return {key: limits for key, limits in self.ranges.items() if limits is not None}

    def _variables(self) -> Iterator[Variable]:
        """The numbers of `ranges`, each within its range."""
        for key, limits in self._drawn.items():
            group, _, name = key.partition(".")
            try:
                if group in ("material", "specimen"):
                    yield variable_in(self.base, key).between(*limits)
                # A key of the loading is drawn in those kinds of history that have it.
                elif group == "loading" and name.isidentifier() and (found := variable(key)):
                    yield found.between(*limits)
                else:
                    raise InputError(f"{key} is not a number of the material, the specimen or a history")
            except InputError as error:
                raise ValueError(f"ranges.{error}") from None

    def notes(self) -> list[str]:
        """A sentence for each way in which the design's times do not suit its material's."""
        (case,), (shortest, longest) = islice(self.sample(), 1), self.duration
        branches = self.base.material.viscous_branches
        times = [each.eta0 / (each.nu1 + each.nu2) for each in branches] or [longest]
        spacing, notes = shortest / (case.solver.samples - 1), []
        # Curves with inertia or a circuit gain rows wherever they change fast.
        if min(times) < spacing and not case.is_dynamic:
            notes.append(
                f"the material relaxes in {min(times):.3g} s, and the rows of the design's curves are at least "
                f"{spacing:.3g} s apart, so a surrogate will not see that: lower design.duration and design.rise, "
                "or raise solver.samples"
            )
        if max(times) > _UNSEEN * longest:
            notes.append(
                f"the material relaxes in {max(times):.3g} s, and the design's histories last at most {longest:.3g} s, "
                "so a surrogate will not see that: raise design.duration"
            )
        return notes

    def settings(self) -> dict[str, Any]:
        """All but the number of cases, as JSON types. Each stored case has them as `Record.design`."""
        base = self.base.config()
        base["material"]["kappa"] = self.base.material.kappa  # left out, it follows each drawn modulus
        del base["loading"]
        return {**self.model_dump(mode="json", exclude={"cases", "base"}), "base": base}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], **changes: Any) -> "Design":
        """The design with these `settings()`, and `changes` such as `cases=20, seed=7` for new cases.

        Settings hold only the checksum of a user's mesh: for such a design, give its file as `mesh`, or give `base`.
        """
        mesh = changes.pop("mesh", None)
        if "base" not in changes:
            changes["base"] = stored_case(settings["base"], mesh)
        return cls.parse({**settings, **changes}, "design")

    def sample(self, wanted: Iterable[int] | None = None) -> Iterator[Case]:
        """The cases, one at a time; with `wanted`, a flag for each, only those whose flag is true."""
        numbered = enumerate(islice(unit_points(self.seed, [*self.factors, *self._drawn]), self.cases), 1)
        variables, taken = list(self._variables()), self.base.channels
        for number, point in numbered if wanted is None else compress(numbered, wanted):
            try:
                yield self._case(point, variables, taken)
            except InputError as error:
                raise InputError(f"case {number} of the design: {error}") from None

    def _case(self, unit: Mapping[str, float], variables: Iterable[Variable], taken: Channels) -> Case:
        drawn: dict[str, dict[str, float]] = {"material": {}, "specimen": {}, "loading": {}}
        if self.prestretch is not None and isinstance(getattr(self.base.specimen, "prestretch", None), float):
            drawn["specimen"]["prestretch"] = uniform(self.prestretch, unit["prestretch"])
        for each in variables:
            (group, _, name), value = each.key.partition("."), rounded(each.at(unit[each.key]))
            drawn[group][name] = value if each.is_logarithmic else min(max(value, each.lowest), each.highest)
        numbers = self.base.material.parameters()
        if self.factors.get("kappa"):
            numbers["kappa"] = self.base.material.bulk_modulus
        for name, limits in self.factors.items():
            if limits is not None and name in numbers:
                numbers[name] = rounded(numbers[name] * log_uniform(limits, unit[name]))
        material = Material.from_parameters(
            numbers | drawn["material"], "material", self.base.material.learned
        )
        specimen = changed(self.base.specimen, drawn["specimen"])
        voltage = uniform(self.relative_voltage or self.voltage, unit["voltage"])
        if self.relative_voltage:
            voltage = rounded(voltage * specimen.voltage_scale(material))
        loading = self._common_loading(unit, voltage, taken)
        loading = changed(loading, {name: x for name, x in drawn["loading"].items() if name in dict(loading)})
        return self.base.replace(
            material=material, specimen=specimen, loading=self._with_further(loading, unit, taken)
        )
