"""The keys that do not change what a design draws."""

from dielast.datasets.sweeps.channel_histories import UNSTRETCHED
from dielast.datasets.sweeps.design import Design
from dielast.simulate.cases.loading import LOADINGS
from dielast.simulate.channels import VOLTAGE

# The ranges from which each kind of history is drawn, besides the voltage and the duration.
_RANGES = {
    "cycle": ("rate", "peak", "trough", "cycles"),
    "relaxation": ("rate", "peak"),
    "random": ("rate", "peak", "segments"),
    "random voltage": ("peak", "segments", "rise"),
    "pulses": ("cycles", "rise"),
    "ramp": ("cycles",),
    "sine": ("cycles",),
    "chirp": ("frequency",),
}


def unused_keys(design: Design) -> dict[str, str]:
    """The reason for each such key, as a clause with its cure."""
    taken = design.base.channels
    alone = {"random voltage" if each == "random" else UNSTRETCHED.get(each, each) for each in design.kinds}
    kinds = {*design.kinds} if design._stretches(taken) else alone
    used = {name for kind in (kinds | alone if taken.further_loads else kinds) for name in _RANGES[kind]}
    histories = f"no history of design.kinds=[{','.join(dict.fromkeys(design.kinds))}] has it"
    reasons = {
        f"design.{name}": histories for names in _RANGES.values() for name in names if name not in used
    }
    if not design._draws_peak(taken):
        reason = "design.channels draws it" if VOLTAGE in taken.loads else "no condition follows the voltage"
        reasons |= dict.fromkeys(("design.voltage", "design.relative_voltage"), reason)
    elif design.relative_voltage:
        reasons["design.voltage"] = (
            "design.relative_voltage sets the voltage: add design.relative_voltage=null"
        )
    if not isinstance(getattr(design.base.specimen, "prestretch", None), float):
        reasons["design.prestretch"] = f"specimen={design.base.specimen.kind} has no single pre-stretch"
    elif design.prestretch:
        reasons["specimen.prestretch"] = "the design draws it: to fix it, add design.prestretch=null"
    numbers = design.base.material.parameters() | {"kappa": 1.0}
    for name in (name for name in design.factors if not numbers.get(name)):
        reasons[f"design.factors.{name}"] = f"the material has no {name} to multiply"
    loadings = [LOADINGS["pulses" if kind == "ramp" else kind.split()[0]] for kind in kinds]
    for key in (key for key, limits in design.ranges.items() if limits):
        group, _, name = key.partition(".")
        drawn = f"design.ranges.{key} draws it: add design.ranges.{key}=null"
        if group == "material":
            reasons |= dict.fromkeys((key, f"design.factors.{name}"), drawn)
        elif group == "specimen":
            reasons |= dict.fromkeys((key, *["design.prestretch"] * (name == "prestretch")), drawn)
        elif not any(name in each.model_fields for each in loadings):
            reasons[f"design.ranges.{key}"] = histories
        elif name == "voltage" and not {"sine", "chirp"} & kinds:
            reasons |= dict.fromkeys(("design.voltage", "design.relative_voltage"), drawn)
    return reasons
