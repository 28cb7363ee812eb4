"""The quantities that a column can hold, and their units."""

import re
from functools import lru_cache

from dielast.simulate.constitutive.terms import EPSILON_0

Quantity = str  # a key of `UNITS`, or a device's curve that has the units of one

_PURE = {"1": 1.0, "-": 1.0}
_RATIO = {**_PURE, "%": 0.01, "percent": 0.01, "mm/mm": 1.0, "m/m": 1.0, "in/in": 1.0}
_PERMITTIVITY = {**_PURE, "F/m": 1e9 / EPSILON_0, "pF/m": 1e-3 / EPSILON_0}
_STRESS = {"kPa": 1.0, "Pa": 1e-3, "MPa": 1e3, "GPa": 1e6, "N/mm2": 1e3, "N/m2": 1e-3, "psi": 6.89475729}
# The value of each unit in the project's unit, which comes first.
UNITS: dict[Quantity, dict[str, float]] = {
    "time": {
        "s": 1.0, "sec": 1.0, "seconds": 1.0, "秒": 1.0, "ms": 1e-3, "μs": 1e-6, "us": 1e-6, "ns": 1e-9,
        "min": 60.0, "minutes": 60.0, "h": 3600.0,
    },
    "stretch": _RATIO,
    "strain": _RATIO,
    "displacement": {"mm": 1.0, "μm": 1e-3, "um": 1e-3, "cm": 10.0, "m": 1e3, "in": 25.4},
    "voltage": {"kV": 1.0, "V": 1e-3, "volts": 1e-3, "mV": 1e-6},
    "force": {"mN": 1.0, "cN": 10.0, "N": 1e3, "kN": 1e6, "gf": 9.80665, "kgf": 9806.65, "lbf": 4448.221615},
    "stress": _STRESS,
    "frequency": {"Hz": 1.0, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rad/s": 0.15915494309189535},
    "permittivity": _PERMITTIVITY,
    "loss": _PERMITTIVITY,
    "storage_modulus": _STRESS,
    "loss_modulus": _STRESS,
    "tan_delta": _PURE,
    "charge": {"nC": 1.0, "pC": 1e-3, "μC": 1e3, "uC": 1e3, "mC": 1e6, "C": 1e9},
    "current": {"nA": 1.0, "pA": 1e-3, "μA": 1e3, "uA": 1e3, "mA": 1e6, "A": 1e9},
    "capacitance": {"pF": 1.0, "nF": 1e3, "μF": 1e6, "uF": 1e6, "F": 1e12},
}  # fmt: skip
_CURVES = {
    "stretch": r"actuation",
    "displacement": r"deflection|travel_\w+|probe_\w+_[xyz]",
    "voltage": r"film_voltage|potential_\w+|probe_\w+_potential",
    "force": r"force_\w+",
    "charge": r"charge_\w+",
    "current": r"current_\w+",
}
_SPELT_OUT = {
    "second": "s", "secs": "s", "minute": "min", "hour": "h", "hours": "h", "hr": "h", "hertz": "Hz",
    "millimeters": "mm", "millimetres": "mm", "meters": "m", "metres": "m", "inch": "in", "inches": "in",
    "volt": "V", "newton": "N", "newtons": "N", "pascal": "Pa", "pascals": "Pa", "ratio": "1",
    "amp": "A", "amps": "A", "ampere": "A", "coulomb": "C", "farad": "F",
}  # fmt: skip
# As typed, these are 1e9 from the units that they would be in another letter case.
_MILLI_OR_MEGA = ("MV", "MN", "mPa")
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]([^()\[\]{}]*)[)\]}]")


@lru_cache(maxsize=256)
def kind_of(quantity: Quantity) -> Quantity:
    """The key of `UNITS` whose units a quantity has. Raises `ValueError` for a name that is no quantity."""
    if quantity in UNITS:
        return quantity
    for kind, names in _CURVES.items():
        if re.fullmatch(names, quantity):
            return kind
    raise ValueError(f"{quantity!r} is not one of {', '.join(UNITS)}, or a device's curve such as deflection")


def unit_factor(quantity: Quantity, unit: str) -> float | None:
    """The value of `unit` in the project's unit, or None if it is unknown or could be two units."""
    known = UNITS[kind_of(quantity)]
    unit = re.sub(r"[\s^]", "", unit)
    unit = _SPELT_OUT.get(unit.casefold(), unit)
    if unit in known:
        return known[unit]
    matches = {factor for name, factor in known.items() if name.casefold() == unit.casefold()}
    return matches.pop() if len(matches) == 1 and unit not in _MILLI_OR_MEGA else None


def split_label(label: str, quantity: Quantity) -> tuple[str, str]:
    """The name and the unit, which may be empty, in a header such as `Time (s)`, `time/s` or `time_s`."""
    if match := _BRACKETED.fullmatch(label):
        return match[1], match[2].strip().removeprefix("in ")
    for gap in re.finditer(r"\s+in\s+|\s*/\s*|[\s_,.-]+|(?=%)", label):
        unit = label[gap.end() :]
        # The 1 of `force_1` numbers a column.
        is_unit = unit_factor(quantity, unit) is not None and unit != "1"
        if is_unit or gap[0].strip() in ("in", "/") or unit in _MILLI_OR_MEGA:
            return label[: gap.start()], unit
    return label, ""
