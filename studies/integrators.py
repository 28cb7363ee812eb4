"""The paper's three time integrators beside dielast's own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from dielast.datasets.progress import Progress
from dielast.report import new_figure
from dielast.simulate import Case, InputError, Material
from dielast.simulate.constitutive.spectrum import relaxation_time
from dielast.simulate.settings import Positive
from dielast.studies import paper_integrators
from dielast.studies.findings import Findings, gap, solved
from dielast.studies.paper_integrators import Array
from dielast.studies.triangle import INTERVALS, TriangleStudy

RK5_STABILITY = 5.60  # the step over τ at which RK5's stability polynomial reaches one
RK5_MARGIN = 0.95
MAX_RK5_STEPS = 1e10
MAX_EULER_STEPS = 1e7
_STYLES: dict[str, dict[str, Any]] = {
    "RK5": {"color": "C3", "linewidth": 5, "alpha": 0.4},
    "backward Euler": {"color": "C1", "linestyle": "--"},
    "BDF": {"color": "C2", "linestyle": ":"},
    "dielast": {"color": "C0", "linewidth": 1},
}


@dataclass(frozen=True)
class _Run:
    scheme: str
    stress: Array  # (n,), kPa
    drift: Array  # (n,), |det Cv - 1|; dielast reports only its largest
    steps: int
    seconds: float


class Integrators(TriangleStudy):
    """RK5 at `rk5_rates` only, and backward Euler with steps of `euler_step` in s, BDF and dielast at all."""

    kind: Literal["integrators"] = "integrators"
    rk5_rates: Annotated[tuple[Positive, ...], Field(max_length=8)] = (0.05,)
    euler_step: Positive = 0.01

    def run(self, material: Material) -> Findings:
        if (
            material.jm
            or material.mu_i2
            or material.branches
            or material.learned
            or not material.paper_branch
        ):
            raise InputError(
                "study=integrators is on the paper's own equations, so the material needs the paper's viscous "
                "branch, and no jm, mu_i2 or Maxwell branches"
            )
        tau = min(relaxation_time(material, stretch) for stretch in (1.0, self.peak))
        self._check_cost(RK5_MARGIN * RK5_STABILITY * tau)
        records = paper_integrators.records_of(material)
        limit = paper_integrators.rk5_limit(records, self.peak)
        findings = Findings("Time integrators on the paper's 1-D problem")
        findings.page.text(
            f"Stretch and field rise together to {self.peak:g} and {self.field:g} kV/mm, and fall again. "
            f"RK5 takes {RK5_MARGIN:.0%} of its longest stable step, and backward Euler "
            f"{self.euler_step:g} s. BDF is SciPy's, of variable order, at a tolerance of 1e-6 (the paper "
            "uses VODE's, of order 2). dielast is specimen=point at its default tolerance."
        )
        rates = sorted({*self.rates, *self.rk5_rates})
        figure, grid = new_figure(3, len(rates), height=8.5)
        rows = []
        for rate, axes in zip(rates, grid.T, strict=True):
            time, stretch, field = self.loads(rate)
            states, _ = paper_integrators.adaptive(records, self.wave(rate), time, "Radau", 1e-10)
            exact = paper_integrators.nominal_stress(records, stretch, field, states)
            for run in self._runs(material, rate, RK5_MARGIN * limit):
                case = {"rate (1/s)": rate, "scheme": run.scheme}
                cost = {"steps": run.steps, "time to solution (s)": run.seconds}
                errors = {"stress error": gap(run.stress, exact), "drift of det Cv": float(run.drift.max())}
                rows.append(case | cost | errors)
                curves = {"time (s)": time, "stretch": stretch, "field (kV/mm)": field}
                findings.add_curves("curves", case | curves | {"stress (kPa)": run.stress})
                style = _STYLES[run.scheme]
                axes[0].plot(stretch, run.stress, label=run.scheme, **style)
                axes[1].semilogy(time[1:], np.abs(run.stress - exact)[1:] / np.abs(exact).max(), **style)
                axes[2].semilogy(time[1:], np.maximum(run.drift[1:], 1e-16), **style)
            axes[0].set(title=f"{rate:g} /s", xlabel="stretch", ylabel="nominal stress (kPa)")
            axes[0].legend(fontsize="small")
            axes[1].set(xlabel="time (s)", ylabel="stress error over the peak", ylim=(1e-13, None))
            axes[2].set(xlabel="time (s)", ylabel="|det Cv - 1|")
        findings.table(
            "summary",
            rows,
            "The error is the largest in stress, over the peak, against Radau at a tolerance of 1e-10. "
            "Times leave out compilation. RK5 and dielast are compiled whole; SciPy drives the other two.",
        )
        findings.figure("integrators", figure, "For dielast, the drift shown is the largest of the run.")
        stability = {"stretch": self.peak, "measured limit (s)": limit, "5.60 tau (s)": RK5_STABILITY * tau}
        findings.table(
            "stability",
            [stability],
            "RK5's longest stable step, by bisection at the peak stretch, beside linear theory for the "
            "electric relaxation time tau. The paper reports 1 µs for VHB 4910.",
        )
        return findings

    def _check_cost(self, rk5_step: float) -> None:
        for key, rates, step, most in (
            ("rk5_rates", self.rk5_rates, rk5_step, MAX_RK5_STEPS),
            ("euler_step", (*self.rates, *self.rk5_rates), self.euler_step, MAX_EULER_STEPS),
        ):
            if rates and (steps := 2 * self.wave(min(rates))[0] / step) > most:
                raise InputError(
                    f"study.{key} asks for {steps:.1e} steps in one run; the limit is {most:.0e}"
                )

    def _runs(self, material: Material, rate: float, rk5_step: float) -> Iterator[_Run]:
        records, wave = paper_integrators.records_of(material), self.wave(rate)
        time, stretch, field = self.loads(rate)

        def timed(scheme: str, integrate: Callable[[], tuple[Array, int]]) -> _Run:
            started = perf_counter()
            states, steps = integrate()
            seconds = perf_counter() - started
            drift = np.abs(states[:, 0] * states[:, 1] ** 2 - 1)
            return _Run(
                scheme,
                paper_integrators.nominal_stress(records, stretch, field, states),
                drift,
                steps,
                seconds,
            )

        if rate in self.rk5_rates:
            with Progress(f"RK5 at {rate:g} /s", INTERVALS, counted=False) as progress:
                run = timed(
                    "RK5", lambda: paper_integrators.rk5(records, wave, time, rk5_step, progress.advance)
                )
            yield run
        with Progress(f"Backward Euler at {rate:g} /s", INTERVALS, counted=False) as progress:
            arguments = (records, wave, time, self.euler_step, progress.advance)
            run = timed("backward Euler", lambda: paper_integrators.backward_euler(*arguments))
        yield run
        yield timed("BDF", lambda: paper_integrators.adaptive(records, wave, time, "BDF", 1e-6))
        case = Case(material=material, loading=self.loading(rate))
        solved(case)  # loads the compiled kernels
        result = solved(case)
        drift = np.full(len(time), result.statistics["det_cv_error"])
        yield _Run(
            "dielast", result.force, drift, int(result.statistics["steps"]), result.statistics["seconds"]
        )
