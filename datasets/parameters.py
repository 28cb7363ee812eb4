"""A case's configuration as dotted keys with plain values, and the units of those keys."""

from collections.abc import Mapping
from typing import Any

_UNITS_BY_GROUP = {
    "material": {
        "kPa": "mu1 mu2 nu1 nu2 kappa",
        "kPa s": "eta0 eta_inf k1",
        "kPa-2": "k2",
        "epsilon_0": "eps_eq m_k eps_neq n_k",
        "epsilon_0 s": "zeta",
        "1": "alpha1 alpha2 beta1 beta2 gamma1 gamma2",
    },
    "specimen": {"mm": "width length thickness", "mN": "force", "1": "prestretch cells grading"},
    "loading": {
        "s-1": "rate",
        "s": "hold rise duration",
        "Hz": "frequency",
        "kV": "voltage voltage_amplitude",
        "1": "peak trough cycles stretch amplitude seed segments",
    },
    "solver": {"1": "tolerance samples frames steps"},
}
_UNITS = {
    f"{group}.{name}": units
    for group, table in _UNITS_BY_GROUP.items()
    for units, names in table.items()
    for name in names.split()
}


def flatten(config: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Numbers and text by dotted key. A list's item has its index as the last part; nulls are left out."""
    flat = {}
    for key, value in config.items():
        if type(value) is dict:
            flat.update(flatten(value, f"{prefix}{key}."))
        elif type(value) is list:
            flat.update(flatten(dict(enumerate(value)), f"{prefix}{key}."))
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def units_of(key: str) -> str:
    """The units of a numeric parameter."""
    parts = key.split(".")
    if "material" in parts[:-1] or "materials" in parts[:-1]:  # a user's mesh has one for each volume
        parts = ["material", parts[-1]]
    return _UNITS.get(".".join(parts[:2]), "mm-s-kPa-kV system")


def shown(value: Any) -> str:
    """A parameter's value as people read it."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
