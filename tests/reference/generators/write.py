"""Compute the references of the point and of the actuators, and write them into a folder."""

import argparse
from pathlib import Path

import membrane
import numpy as np
import point

NITRILE = point.VHB | dict(
    mu1=1080, alpha1=0.26, mu2=17, alpha2=7.68, nu1=1570, beta1=-10, nu2=590, beta2=7.53,
    eta0=2110, eta_inf=100, gamma1=3, gamma2=1.929, K1=442e3, K2=1289.49e-6,
)  # fmt: skip
# The mode, and the time, stretch and voltage at the knots of the load.
POINTS = {
    **{
        f"uniaxial_rate_{rate}": ("uniaxial", [0, 2 / rate, 4 / rate], [1, 3, 1], [0, 20, 0])
        for rate in (0.01, 0.03, 0.05)
    },
    "pure_shear_hold": ("pure_shear", [0, 10, 110, 130], [1, 2, 2, 1.4], [0, 0, 8, 8]),
    "equibiaxial": ("equibiaxial", [0, 20, 40], [1, 2, 1], [0, 4, 0]),
    "simple_shear": ("simple_shear", [0, 20, 60, 80], [1, 1.9, 0.1, 1], [0, 10, 10, 0]),
    "uniaxial_microsecond": ("uniaxial", [0, 1e-6, 6e-6], [1, 1, 1], [0, 10, 10]),
    "uniaxial_nitrile": ("uniaxial", [0, 400, 800], [1, 0.6, 1], [0, 0, 0]),
}
# The voltage of the pulse, the curve, and the keys of `membrane.device`.
ACTUATORS = {
    "circular": (2.0, "actuation", dict(electrode=12.5)),
    "cone": (1.6, "deflection", dict(hub=10, bias=500, spring=10)),
    "diaphragm": (1.3, "deflection", dict(pressure=0.35)),
}


def rows_between(knots, count):
    return np.unique(np.linspace(knots[:-1], knots[1:], count + 1))


def save(path, digits, **columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, f"%.{digits}g", ",", header=",".join(columns), comments="")


def loads(time, knots, stretch, voltage):
    return dict(time=time, stretch=np.interp(time, knots, stretch), voltage=np.interp(time, knots, voltage))


def points(folder):
    for name, (mode, knots, stretch, voltage) in POINTS.items():
        time, is_shear = rows_between(knots, 20), int(mode == "simple_shear")
        material = NITRILE if "nitrile" in name else point.VHB
        S, D = point.solve(mode, knots, np.array(stretch) - is_shear, voltage, time, material)
        curves = dict(force=S[:, 0, is_shear], charge=D[:, point.MODES[mode][1]])
        save(folder / f"point_{name}.csv", 9, **loads(time, knots, stretch, voltage), **curves)


def branches(folder):
    history = [0, 8, 100, 130], [1, 6, 6, 3], [0, 2, 2, -4]
    time = rows_between(history[0], 12)
    force, charge = membrane.pure_shear(*history, time, membrane.stewart_anand())
    save(folder / "branches_pure_shear.csv", 8, **loads(time, *history), force=force, charge=charge)


def actuators(folder):
    knots = [0, 2, 120, 122, 180]
    time = np.unique(np.r_[knots, 1, 3, 4, 6, 121, 123, 124, 126, np.linspace(0, 180, 19)])
    for name, (peak, curve, keys) in ACTUATORS.items():
        voltage = [0, peak, peak, 0, 0]
        for label, material in dict(vhb4910=point.VHB, vhb4910_3branch=membrane.stewart_anand()).items():
            found = membrane.device(knots, voltage, time, material, thickness=0.5, **keys)
            curves = {curve: found[curve], "charge": found["charge"]}
            save(folder / f"{name}_{label}.csv", 8, **loads(time, knots, [1] * 5, voltage), **curves)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for write in (points, branches, actuators):
        write(folder)
