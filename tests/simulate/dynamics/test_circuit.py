"""Resistors and conductors, against closed forms."""

import numpy as np
import pytest

from dielast.simulate import Material, Pulses, Relaxation, Sine, Table
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.linear import factorisation

RIGID, SOFT = Material(mu1=1e8, eps_eq=3), Material(mu1=100, eps_eq=3)
EPS = 3 * EPSILON_0
CAPACITANCE = EPS * 10 * 20 / 0.1  # nC/kV; times MΩ, that is µs
MIRRORS = {axis: {"kind": "displacement", "group": f"{axis}0", axis: 0} for axis in "xyz"}
EARTH = {"earth": {"kind": "potential", "group": "z0", "value": 0}}


def capacitor(grid, shape, **circuit):
    live = {"kind": "potential", "group": "zmax", "value": 1, **circuit}
    return grid([0, 10], [0, 20], [0, 0.1], shape, conditions=MIRRORS | EARTH | {"live": live})


@pytest.mark.parametrize("leakage", [None, 150])
def test_a_rigid_capacitor_charges_in_its_rc_time(grid, shape, leakage, run, imbalance, accuracy):
    share = 1 / (1 + 50 / (leakage or np.inf))
    tau = 1e-6 * 50 * share * CAPACITANCE
    step = Pulses(voltage=2, rise=1e-6 * tau, on=40 * tau, off=0)
    result = run(RIGID, capacitor(grid, shape, resistance=50, leakage=leakage), step, samples=5)
    rows = (result.time > 1e-5 * tau) & (result.time < 30 * tau)
    time, curves = result.time[rows], {name: values[rows] for name, values in result.curves.items()}
    assert (time < 3 * tau).sum() >= 8  # the rows that were asked for are 10 τ apart
    voltage, early = 2 * share * -np.expm1(-time / tau), time < 3 * tau
    fitted = -1 / np.polyfit(time[early], np.log(2 * share - curves["film_voltage"][early]), 1)[0]
    accuracy("RC time", fitted / tau - 1, 0.005)
    np.testing.assert_allclose(curves["charge"], CAPACITANCE * voltage, atol=2e-3 * CAPACITANCE)
    np.testing.assert_allclose(curves["current"], 1e6 * (2 - voltage) / 50, atol=0.005 * 1e6 * 2 / 50)
    assert result.units["current"] == "nA" and imbalance(result) < 0.005
    if leakage is None:  # half of the source's work is lost, whatever the resistor
        assert curves["dissipated_energy"][-1] == pytest.approx(CAPACITANCE * 2**2 / 2, rel=0.005)


@pytest.mark.parametrize("resistance", [0, 1e-6, 0.3, 30, 1e5])
def test_the_current_under_a_sine_is_that_of_the_impedance(grid, resistance, run):
    film = 1 / (1 / 500 + 2j * np.pi * 100 * 1e-6 * CAPACITANCE)  # MΩ
    tau = 1e-6 * CAPACITANCE * resistance * 500 / (resistance + 500)
    loading = Sine(frequency=100, cycles=2, voltage=3, voltage_amplitude=1)
    result = run(RIGID, capacitor(grid, "hexahedron", resistance=resistance, leakage=500), loading)
    time, current = result.time[1:], 1 / (resistance + film)
    wave = np.exp(2j * np.pi * 100 * time)
    # The first voltage has settled, so only the sine has a transient.
    transient = -(current * film).imag * np.exp(-time / tau) if tau else 0
    voltage = 3 * 500 / (500 + resistance) + (current * film * wave).imag + transient
    np.testing.assert_allclose(result.curves["film_voltage"][1:], voltage, atol=0.005 * abs(current * film))
    exact = 3 / (500 + resistance) + (current * wave).imag - transient / (resistance or 1)
    np.testing.assert_allclose(1e-6 * result.curves["current"][1:], exact, atol=0.015 * abs(current))
    supplied = np.trapezoid(result.voltage[1:] * 1e6 * exact, time)
    assert result.curves["work"][-1] - result.curves["work"][1] == pytest.approx(supplied, rel=0.005)


@pytest.mark.parametrize(("width", "cells"), [(1, 1), (100, 2)], ids=["cube", "thin"])
def test_a_given_charge_gathers_where_a_voltage_would_pull_the_film_in(
    grid, shape, width, cells, run, accuracy
):
    """λ⁶ = 1 + D²/(εμ). A part of a thin film pulls in at the expense of the rest from λ⁶ = 4, and a cube later."""
    charge, x = np.sqrt(63 * EPS * SOFT.mu1) * width**2, np.linspace(0, width, cells + 1)
    live = {"kind": "charge", "group": "zmax", "value": charge, "follows": [[0, 0], [100, 1]]}
    film = grid(
        x, x, [0, 1], shape, conditions=MIRRORS | EARTH | {"live": live}, probes={"edge": (width, 0, 0)}
    )
    result = run(SOFT, film, Table.from_arrays(np.linspace(0, 100, 41)), "unstable")
    charges = charge * result.time / 100
    stretch = (1 + 63 * (charges / charge) ** 2) ** (1 / 6)
    accuracy(
        "free film under a given charge", (1 + result.curves["probe_edge_x"] / width) / stretch - 1, 0.005
    )
    np.testing.assert_allclose(result.curves["charge_live"], charges, atol=1e-3 * charges[-1])
    voltage = charges / (EPS * width**2 * stretch**4)
    np.testing.assert_allclose(result.curves["potential_live"], voltage, atol=0.005 * voltage.max())
    assert result.reason == "pull_in" and stretch[-1] > 0.999 * 4 ** (1 / 6)
    assert width == 1 or stretch[-1] == pytest.approx(4 ** (1 / 6), rel=0.005)
    assert not run(SOFT, film, Table.from_arrays([0, 20])).notes


def test_an_open_circuit_generator_raises_its_voltage_as_it_is_let_go(grid, shape, run):
    conditions = MIRRORS | EARTH | {"live": {"kind": "charge", "group": "zmax", "value": 0.05}}
    conditions["side"] = {"kind": "displacement", "group": "ymax", "y": 0}
    conditions["grip"] = {"kind": "displacement", "group": "xmax", "x": 1, "follows": "stretch"}
    film = grid([0, 1], [0, 1], [0, 0.5], shape, conditions=conditions)
    result = run(SOFT, film, Table.from_arrays(np.linspace(0, 1, 5), np.linspace(2, 1.2, 5)))
    np.testing.assert_allclose(
        result.curves["potential_live"], 0.05 * 0.5 / (EPS * result.stretch**2), rtol=2e-3
    )


@pytest.mark.parametrize("split_from", [0, factorisation.SPLIT_FROM], ids=["split", "whole"])
def test_a_floating_conductor_joins_two_capacitors_in_series(grid, shape, split_from, run, monkeypatch):
    """It spans an insulating gap. The side under the earth is three times as wide as that under the source."""
    monkeypatch.setattr(factorisation, "SPLIT_FROM", split_from)
    patches = [("source", "zmax", lambda x, y, z: x < 100), ("sink", "zmax", lambda x, y, z: x > 101)]
    conditions = {
        "base": {"kind": "displacement", "group": "z0", "x": 0, "y": 0, "z": 0},
        "bridge": {"kind": "charge", "group": "z0", "value": 0},
        "live": {"kind": "potential", "group": "source", "value": 1},
        "earth": {"kind": "potential", "group": "sink", "value": 0},
    }
    x = [0, 100, 100.1, 100.9, 101, 401]
    result = run(
        RIGID,
        grid(x, [0, 1], [0, 0.02], shape, patches=patches, conditions=conditions),
        Relaxation(peak=1, voltage=2),
    )
    assert (result.statistics["split_factorisations"] > 0) == (split_from == 0)
    assert result.curves["potential_bridge"][-1] == pytest.approx(0.5, rel=0.002)
    assert result.charge[-1] == pytest.approx(2 * EPS * 75 / 0.02, rel=0.002)
    assert abs(result.curves["charge_bridge"][-1]) < 1e-4 * result.charge[-1]


def test_a_conductor_that_touches_an_electrode_is_refused(grid):
    conditions = MIRRORS | EARTH | {"side": {"kind": "charge", "group": "xmax", "value": 0}}
    with pytest.raises(ValueError, match=r"conditions\.earth and conditions\.side touch"):
        grid([0, 1], [0, 1], [0, 1], "hexahedron", conditions=conditions)
