"""A case: everything that determines one result."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from dielast.simulate.cases.history import JUMP_TIME, Array, History, with_rows
from dielast.simulate.cases.loading import Cycle, Loading, Table
from dielast.simulate.cases.solvers import Adaptive, Paper, Solver
from dielast.simulate.cases.specimens import AnySpecimen, Point
from dielast.simulate.channels import COMMON_LOADS, Channels
from dielast.simulate.constitutive.material import VHB4910, Material
from dielast.simulate.settings import Settings

# A ramp has at least a sixth of the even samples' intervals, which is 16 by default. The chords of a curve that goes
# with V² are then within 0.1% of it. Beyond so many ramps they have fewer, down to half.
_SAMPLES_PER_RAMP_INTERVAL, _MANY_RAMPS = 6, 256
_TOO_CLOSE = 0.01  # of the distance between a ramp's own rows


class Case(Settings):
    """A material, a specimen, a loading and a solver. It holds the content of its files, not their paths."""

    material: Material = VHB4910
    specimen: AnySpecimen = Point()
    loading: Loading = Cycle()
    solver: Solver = Adaptive()

    @model_validator(mode="after")
    def _check(self) -> Self:
        history = self.loading.history()
        self._check_channels(history)
        self.specimen.check_loading(history)
        self.specimen.check_material(self.material, history)
        if isinstance(self.solver, Paper) and (feature := self.specimen.beyond_the_paper()):
            raise ValueError(f"the paper's method has no {feature}: use solver=adaptive")
        if isinstance(self.solver, Paper) and self.specimen.fe_problem and self.is_learned:
            raise ValueError("the paper's method has no learned law: use solver=adaptive")
        if self.has_density and not self.specimen.takes_density:
            raise ValueError(
                "a homogeneous test has no inertia: set material.density=null, or use a sheet, an actuator or a mesh"
            )
        if isinstance(self.solver, Paper) and self.has_density:
            raise ValueError(
                "the paper's method has no inertia: use solver=adaptive, or set material.density=null"
            )
        return self

    def _check_channels(self, history: History) -> None:
        taken = {each.name: each for each in (*COMMON_LOADS, *self.channels.loads)}
        for name in sorted(history.loads.keys() - taken.keys()):
            takes = ", ".join(each.name for each in self.channels.loads) or "none"
            raise ValueError(
                f"the loading gives the channel {name}, which the specimen does not take; it takes {takes}"
            )
        for name in sorted(taken.keys() - history.loads.keys()):
            raise ValueError(
                f"a condition follows the channel {name}, which the loading lacks: give it in {taken[name].unit}, as "
                f"the column {name} of a table or by +loading.channels.{name}=VALUE"
            )

    @property
    def channels(self) -> Channels:
        """The loads that it takes, and the responses that it gives."""
        return self.specimen.channels

    @property
    def has_density(self) -> bool:
        """Whether some material of it has inertia."""
        return any(material.density for material in self.specimen.materials_in(self.material))

    @property
    def is_dynamic(self) -> bool:
        """Whether it has inertia, a damper or a circuit. Its curves then gain rows wherever they change fast."""
        return self.has_density or self.specimen.has_own_dynamics

    @property
    def is_learned(self) -> bool:
        """Whether some material of it has networks, for which the kernels are compiled apart."""
        return any(material.learned for material in self.specimen.materials_in(self.material))

    @property
    def is_electric(self) -> bool:
        """Whether there is a voltage, or another source of a field, at any time."""
        return self.specimen.has_field(self.loading.history())

    @property
    def tolerance(self) -> float:
        """The tolerance in force: the solver's own, or the default for this specimen."""
        return getattr(self.solver, "tolerance", None) or self.specimen.default_tolerance

    def config(self) -> dict[str, Any]:
        """The resolved configuration as JSON types. A table or a mesh appears as its SHA-256.

        Keys that later releases have added appear only where they are not at their defaults.
        """
        config = self.model_dump(mode="json")
        config["specimen"] = self.specimen.config(self.material)
        config["material"]["kappa"] = self.material.bulk_modulus
        if isinstance(self.solver, Adaptive):
            config["solver"]["tolerance"] = self.tolerance
        return config

    @property
    def id(self) -> str:
        """Sixteen hexadecimal digits of the hash of `config()`."""
        return _digest(self.config())

    @property
    def physics_id(self) -> str:
        """Like `id`, but shared by cases that differ only in solver settings or in a built-in mesh."""
        config = self.config()
        del config["solver"]
        for key in self.specimen.mesh_keys:
            del config["specimen"][key]
        return _digest(config)

    def load_times(self) -> NDArray[np.float64]:
        """The times (n,) in s between which every load is linear. The loading sets the first and the last."""
        return with_rows(self.loading.history().time, self.specimen.own_load_times())

    def output_times(self) -> NDArray[np.float64]:
        """The times (n,) of the result's curves, in s."""
        return output_times(self.loading, self.solver.samples, self.specimen.own_load_times())

    def frame_times(self) -> NDArray[np.float64]:
        """The times (frame,) of the result's fields, in s: output times, evenly spread by their index.

        Fields are large, so the rows that fill a ramp get none until all others have one.
        """
        times = _regular_times(self.loading, self.solver.samples, self.specimen.own_load_times())
        if self.solver.frames > len(times):
            times = self.output_times()
        return times[np.unique(np.linspace(len(times) - 1, 0, self.solver.frames).round().astype(int))]


def output_times(loading: Loading, samples: int, *further: Array) -> Array:
    """The times (n,) in s at which curves are reported, if other loads bend at the `further` times (n,)."""
    times = _regular_times(loading, samples, *further)
    if isinstance(loading, Table):
        return times
    own = [loading.own_history()] if loading.wave_times(2) is None else []
    for ramps in (*own, *(each for _, each in loading.channel_rows() if each is not None)):
        times = _with_filled_ramps(times, ramps, samples)
    return times


def _with_filled_ramps(times: NDArray[np.float64], history: History, samples: int) -> NDArray[np.float64]:
    """`times` (n,) in s, with evenly spaced ones in each ramp that they leave too coarse.

    A ramp up and a ramp down get the same loads, so the chords of an elastic curve show no loop.
    """
    (ramps,) = np.diff([*history.loads.values()]).any(axis=0).nonzero()
    intervals = (samples - 1) // _SAMPLES_PER_RAMP_INTERVAL
    if len(ramps) > _MANY_RAMPS:
        intervals = max(intervals // 2, intervals * _MANY_RAMPS // len(ramps))
    starts, lengths = history.time[ramps], np.diff(history.time)[ramps]
    is_coarse = (lengths > 2 * JUMP_TIME) & (lengths * (samples - 1) < intervals * times[-1])
    if intervals < 2 or not is_coarse.any():
        return times
    spacings = lengths[is_coarse, None] / intervals
    added = starts[is_coarse, None] + spacings * np.arange(1, intervals)
    after = np.searchsorted(times, added).clip(1, len(times) - 1)
    return np.union1d(
        times, added[np.minimum(added - times[after - 1], times[after] - added) > _TOO_CLOSE * spacings]
    )


def _regular_times(loading: Loading, samples: int, *further: Array) -> Array:
    """The `output_times` but for those that fill the ramps."""
    wave, of_channels = loading.wave_times(samples), (times for times, _ in loading.channel_rows())
    rows = with_rows(loading.own_history().time if wave is None else wave, *of_channels)
    if wave is not None or isinstance(loading, Table):
        return rows
    rows = with_rows(rows, *further)
    even = np.linspace(0, rows[-1], samples)
    after = np.searchsorted(rows, even).clip(1, len(rows) - 1)
    distance = np.minimum(even - rows[after - 1], rows[after] - even)
    return np.union1d(rows, even[distance > 1e-9 * rows[-1]])


def _digest(config: Mapping[str, Any]) -> str:
    # Adding zero turns -0.0 into 0.0, which is the same case.
    canonical = json.loads(json.dumps(config), parse_float=lambda text: float(text) + 0.0)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()[:16]
