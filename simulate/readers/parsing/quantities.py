"""The quantities that any table can hold, and the units in which a column may be written."""

import re

from dielast.simulate.channels import CHARGE, COMMON_LOADS, CURRENT, FORCE, Channel
from dielast.simulate.constitutive.terms import EPSILON_0

TIME, FREQUENCY, CAPACITANCE = Channel("time", "s"), Channel("frequency", "Hz"), Channel("capacitance", "pF")
QUANTITIES = {
    each.name: each
    for each in (
        TIME, *COMMON_LOADS, Channel("strain", "1"), Channel("displacement", "mm"), FORCE, Channel("stress", "kPa"),
        FREQUENCY, Channel("permittivity", "ε0"), Channel("loss", "ε0"), Channel("storage_modulus", "kPa"),
        Channel("loss_modulus", "kPa"), Channel("tan_delta", "1"), CHARGE, CURRENT, CAPACITANCE,
    )
}  # fmt: skip
# For each unit of the project, the value in it of each unit that a file may have. A column without one has the first.
UNITS: dict[str, dict[str, float]] = {
    "s": {
        "s": 1.0, "sec": 1.0, "seconds": 1.0, "秒": 1.0, "ms": 1e-3, "μs": 1e-6, "us": 1e-6, "ns": 1e-9,
        "min": 60.0, "minutes": 60.0, "h": 3600.0,
    },
    "1": {"1": 1.0, "-": 1.0, "%": 0.01, "percent": 0.01, "mm/mm": 1.0, "m/m": 1.0, "in/in": 1.0},
    "mm": {"mm": 1.0, "μm": 1e-3, "um": 1e-3, "cm": 10.0, "m": 1e3, "in": 25.4},
    "kV": {"kV": 1.0, "V": 1e-3, "volts": 1e-3, "mV": 1e-6},
    "mN": {"mN": 1.0, "cN": 10.0, "N": 1e3, "kN": 1e6, "gf": 9.80665, "kgf": 9806.65, "lbf": 4448.221615},
    "kPa": {
        "kPa": 1.0, "Pa": 1e-3, "MPa": 1e3, "GPa": 1e6, "N/mm2": 1e3, "N/m2": 1e-3, "psi": 6.89475729,
        "bar": 100.0, "mbar": 0.1,
    },
    "Hz": {"Hz": 1.0, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rad/s": 0.15915494309189535},
    "ε0": {"1": 1.0, "-": 1.0, "F/m": 1e9 / EPSILON_0, "pF/m": 1e-3 / EPSILON_0},
    "nC": {"nC": 1.0, "pC": 1e-3, "μC": 1e3, "uC": 1e3, "mC": 1e6, "C": 1e9},
    "nA": {"nA": 1.0, "pA": 1e-3, "μA": 1e3, "uA": 1e3, "mA": 1e6, "A": 1e9},
    "pF": {"pF": 1.0, "nF": 1e3, "μF": 1e6, "uF": 1e6, "F": 1e12},
    "kV mm-1": {"kV/mm": 1.0, "V/μm": 1.0, "V/um": 1.0, "MV/m": 1.0, "V/mm": 1e-3, "kV/m": 1e-3, "V/m": 1e-6},
    "mN mm-3": {"mN/mm3": 1.0, "N/mm3": 1e3, "kN/m3": 1e-3, "N/m3": 1e-6},
    "nC mm-2": {"nC/mm2": 1.0, "C/m2": 1e3, "mC/m2": 1.0, "μC/m2": 1e-3, "uC/m2": 1e-3},
    "nC mm-3": {"nC/mm3": 1.0, "C/m3": 1.0},
}  # fmt: skip
_SPELT_OUT = {
    "second": "s", "secs": "s", "minute": "min", "hour": "h", "hours": "h", "hr": "h", "hertz": "Hz",
    "millimeters": "mm", "millimetres": "mm", "meters": "m", "metres": "m", "inch": "in", "inches": "in",
    "volt": "V", "newton": "N", "newtons": "N", "pascal": "Pa", "pascals": "Pa", "ratio": "1",
    "amp": "A", "amps": "A", "ampere": "A", "coulomb": "C", "farad": "F",
}  # fmt: skip
# As typed, these are 1e9 from the units that they would be in another letter case.
_MILLI_OR_MEGA = ("MV", "MN", "mPa", "mV/m", "MN/mm3")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]([^()\[\]{}]*)[)\]}]")


def units_like(base: str) -> dict[str, float]:
    """The `UNITS` of the project's unit `base`. If it has no others, a file must have that very one."""
    return UNITS.get(base, {base: 1.0})


def unit_factor(base: str, unit: str) -> float | None:
    """The value of `unit` in the project's unit `base`, or None if it is unknown or could be two units."""
    known = {**units_like(base), base.replace(" ", ""): 1.0}
    unit = re.sub(r"[\s^]", "", unit)
    unit = _SPELT_OUT.get(unit.casefold(), unit)
    if unit in known:
        return known[unit]
    matches = {factor for name, factor in known.items() if name.casefold() == unit.casefold()}
    return matches.pop() if len(matches) == 1 and unit not in _MILLI_OR_MEGA else None


def split_label(label: str, base: str) -> tuple[str, str]:
    """The name and the unit, which may be empty, in a header such as `Time (s)`, `time/s` or `time_s`."""
    if match := _BRACKETED.fullmatch(label):
        return match[1], match[2].strip().removeprefix("in ")
    for gap in re.finditer(r"\s+in\s+|\s*/\s*|[\s_,.-]+|(?=%)", label):
        unit = label[gap.end() :]
        # The 1 of `force_1` numbers a column.
        is_unit = unit_factor(base, unit) is not None and unit != "1"
        if is_unit or gap[0].strip() in ("in", "/") or unit in _MILLI_OR_MEGA:
            return label[: gap.start()], unit
    return label, ""
