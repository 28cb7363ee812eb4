"""A case's configuration as dotted keys with plain values, and the units of those keys."""

from collections.abc import Collection, Mapping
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
    "specimen": {"mm": "width length thickness scale probes", "mN": "force", "1": "prestretch cells grading"},
    "loading": {
        "s-1": "rate",
        "s": "hold rise duration",
        "Hz": "frequency",
        "kV": "voltage voltage_amplitude",
        "1": "peak trough cycles stretch amplitude seed segments",
    },
    "solver": {"1": "tolerance samples frames steps"},
}
_CONDITION_UNITS = {
    "displacement": "mm",
    "traction": "kPa",
    "body_force": "mN mm-3",
    "outside_field": "kV mm-1",
    "potential": "kV",
    "surface_charge": "nC mm-2",
    "space_charge": "nC mm-3",
}
_UNSTATED = "mm-s-kPa-kV system"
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
        elif type(value) is list and value and type(value[0]) is list:
            flat[f"{prefix}{key}"] = str(value)  # rows of a history, which may be thousands
        elif type(value) is list:
            flat.update(flatten(dict(enumerate(value)), f"{prefix}{key}."))
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def units_of(key: str, kinds: Collection[str] = ()) -> str:
    """The units of a numeric parameter. Those of a mesh's condition follow from the `kinds` it has."""
    group, name, *rest = key.split(".")
    if (group, name) == ("specimen", "materials"):
        group, name = "material", rest[-1]
    if (group, name) == ("specimen", "conditions"):
        if rest[-1] == "dimension":
            return "1"
        return " or ".join(sorted({_CONDITION_UNITS.get(kind, _UNSTATED) for kind in kinds}))
    return _UNITS.get(f"{group}.{name}", _UNSTATED)


def shown(value: Any) -> str:
    """A parameter's value as people read it."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
