"""Draw dynamics.png: a silicone cone that rings after a step, and its resonance, behind two resistors."""

from pathlib import Path

from dielast.report import chirp_response, new_figure
from dielast.simulate import ELASTIC, Adaptive, Case, Chirp, Cone, Pulses, solve

SILICONE = ELASTIC.replace(branches={"b1": {"nu": 60, "tau": 0.004}}, density=1050)
STEP = Pulses(voltage=3, rise=0.005, on=0.3, off=0)
CHIRP = Chirp(start=8, stop=32, duration=6, voltage=2, voltage_amplitude=0.5)

figure, ((step, sweep),) = new_figure(1, 2, width=10, height=3.2)
for resistance in (1, 40):
    cone = Cone(thickness=0.1, prestretch=1.3, bias=1200, mass=20, damping=0.3, resistance=resistance)
    case = Case(material=SILICONE, specimen=cone, loading=STEP, solver=Adaptive(frames=0))
    result = solve(case)
    step.plot(1e3 * result.time, result.curves["deflection"], label=f"{resistance} MΩ")
    response = chirp_response(CHIRP, solve(case.replace(loading=CHIRP)), "deflection")
    sweep.semilogy(response.frequency, response.amplitude)
step.set(xlim=(0, 300), xlabel="time, ms", ylabel="deflection, mm", title="A step to 3 kV")
sweep.set(xlabel="frequency, Hz", ylabel="amplitude, mm", title="A chirp of 2 ± 0.5 kV")
step.legend()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
