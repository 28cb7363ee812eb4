"""An independent reference with inertia and a series resistance: the axisymmetric membrane of membrane.py.

Masses are lumped at the nodes and integrated explicitly. Density is in kg/m³, the hub's mass in g, its damping in
mN s/mm, and resistances in MΩ. The permittivity has settled, and the film starts at rest, relaxed and uncharged.
"""

import sys
from pathlib import Path

import numpy as np
from membrane import at_rest, charge_density, flow, stresses
from point import VHB
from scipy.integrate import solve_ivp
from scipy.optimize import root
from write import save


class Film:
    def __init__(
        self,
        m,
        radius=25.0,
        hub=0.0,
        thickness=1.0,
        prestretch=3.0,
        pressure=0.0,
        bias=0.0,
        spring=0.0,
        density=1000.0,
        mass=0.0,
        damping=0.0,
        cells=40,
    ):
        self.m, self.thickness, self.cells = m, thickness, cells
        self.pressure, self.bias, self.spring, self.damping = pressure, bias, spring, damping
        r = np.linspace(hub, radius, cells + 1)
        self.dR, self.Rm = np.diff(r) / prestretch, (r[1:] + r[:-1]) / 2 / prestretch
        self.area = 2 * np.pi * self.Rm * self.dR
        half = 0.5e-9 * density * thickness * self.area
        self.mass = np.repeat(np.r_[half, 0] + np.r_[0, half], 2)
        self.mass[1] += 1e-3 * mass
        self.free = np.ones(2 * cells + 2, bool)
        self.free[[0, -2, -1]] = False
        self.rest = np.c_[r, np.zeros(cells + 1)].ravel()
        for share in np.linspace(0, 1, 21):
            self.rest = self.settled(0.0, share)

    def stretches(self, x):
        return np.hypot(np.diff(x[::2]), np.diff(x[1::2])) / self.dR, (x[2::2] + x[:-2:2]) / 2 / self.Rm

    def residual(self, x, V, state, share=1.0):
        r, z, (l1, l2) = x[::2], x[1::2], self.stretches(x)
        s1, s2 = stresses(l1, l2, V / self.thickness, state, self.m) * self.area * self.thickness
        along, hoop = s1 / (l1 * self.dR) ** 2, s2 / l2 / (2 * self.Rm)
        a, b, dr, dz, p = r[:-1], r[1:], np.diff(r), np.diff(z), share * self.pressure * np.pi / 3
        f = np.zeros((self.cells + 1, 2))
        f[:-1] += np.c_[hoop - along * dr + p * (2 * a + b) * dz, -along * dz - p * (a * a + a * b + b * b)]
        f[1:] += np.c_[hoop + along * dr + p * (a + 2 * b) * dz, along * dz + p * (a * a + a * b + b * b)]
        f[0, 1] += self.spring * z[0] - share * self.bias
        return f.ravel()

    def placed(self, values):
        x = self.rest.copy()
        x[self.free] = values
        return x

    def settled(self, V, share=1.0):
        found = root(
            lambda v: self.residual(self.placed(v), V, None, share)[self.free],
            self.rest[self.free],
            tol=1e-12,
        )
        assert np.abs(found.fun).max() < 1e-6
        return self.placed(found.x)

    def relaxed(self, x):
        return np.array([2 * np.log(self.stretches(x))] * len(at_rest(self.m)))

    def capacitance(self, x):
        return self.area @ charge_density(*self.stretches(x), 1 / self.thickness, self.m)

    def run(self, knots, voltage, times, resistance=0.0, leakage=np.inf):
        start, n = self.relaxed(self.rest), self.free.sum()

        def unpack(t, y):
            x, source = self.placed(y[:n]), np.interp(t, knots, voltage)
            return x, source, y[-1] / self.capacitance(x) if resistance else source

        def rate(t, y):
            (x, source, V), state = unpack(t, y), y[2 * n : -1].reshape(start.shape)
            force = -self.residual(x, V, state)[self.free]
            force[0] -= self.damping * y[n]
            current = 1e6 * ((source - V) / resistance - V / leakage) if resistance else 0.0
            return np.r_[
                y[n : 2 * n],
                force / self.mass[self.free],
                flow(*self.stretches(x), state, self.m).ravel(),
                current,
            ]

        y = np.r_[self.rest[self.free], np.zeros(n), start.ravel(), 0.0]
        found = solve_ivp(
            rate, (times[0], times[-1]), y, t_eval=times, rtol=1e-7, atol=1e-8, max_step=np.diff(knots).min()
        )
        assert found.success
        rows = [(x[1], V, V * self.capacitance(x)) for x, _, V in map(unpack, times, found.y.T)]
        return dict(zip(("deflection", "film_voltage", "charge"), np.array(rows).T, strict=True))


SILICONE = VHB | dict(mu1=350.0, mu2=0.0, nu1=0.0, nu2=0.0, eps_eq=2.8, mK=2.8, branches=[(60.0, 1, 0.004)])
FILM = dict(thickness=0.1, prestretch=1.3, density=1050)
CONE = FILM | dict(hub=10, bias=1200, mass=20, damping=0.3, cells=40)
# The device, the knots of a pulse of 3 kV, the number of rows, and the circuit.
CASES = dict(
    cone_ringing=(CONE, [0, 0.005, 0.15, 0.155, 0.3], 301, {}),
    cone_resistor=(CONE, [0, 0.005, 0.15, 0.155, 0.3], 301, dict(resistance=40, leakage=1000)),
    diaphragm_ringing=(FILM | dict(pressure=1.2, cells=160), [0, 0.002, 0.02, 0.022, 0.04], 201, {}),
)

if __name__ == "__main__":
    for name in sys.argv[2:] or CASES:
        keys, knots, rows, circuit = CASES[name]
        time, levels = np.linspace(0, knots[-1], rows), [0, 3, 3, 0, 0]
        found = Film(SILICONE, **keys).run(knots, levels, time, **circuit)
        loads = dict(time=time, stretch=np.ones(rows), voltage=np.interp(time, knots, levels))
        save(Path(sys.argv[1], f"{name}.csv"), 8, **loads, **found)
