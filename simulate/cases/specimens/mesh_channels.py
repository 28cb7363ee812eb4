"""The channels and the symmetries that a mesh has from its conditions and its probes."""

from collections.abc import Iterable, Mapping

from dielast.simulate.cases.interfaces.curves import Symmetries
from dielast.simulate.cases.specimens.conditions import Condition, Potential
from dielast.simulate.channels import (
    CHARGE,
    COMMON_LOADS,
    CURRENT,
    FILM_VOLTAGE,
    FORCE,
    VOLTAGE,
    Channel,
    Channels,
)
from dielast.simulate.result import TAKEN_NAMES, UNPOWERED


def probe_channels(name: str) -> tuple[Channel, ...]:
    """The three displacements and the potential at a probe."""
    moved = (Channel(f"probe_{name}_{axis}", "mm", is_motion=True, is_local=True) for axis in "xyz")
    return *moved, Channel(f"probe_{name}_potential", "kV", is_odd=True, is_local=True)


def fed_circuit(conditions: Mapping[str, Condition]) -> str | None:
    """The name of the one circuit that the channel `voltage` feeds, if there is just one."""
    fed = [
        name
        for name, each in conditions.items()
        if isinstance(each, Potential) and each.has_dynamics and each.has_size and each.channel == VOLTAGE
    ]
    return fed[0] if len(fed) == 1 else None


def channels_on(conditions: Mapping[str, Condition], probes: Iterable[str]) -> Channels:
    """Raises `ValueError` if a channel that a condition declares has two meanings."""
    local = [curve for name, each in conditions.items() for curve in each.responses(name).values()]
    local += [curve for name in probes for curve in probe_channels(name)]
    source = (FILM_VOLTAGE, CURRENT) if fed_circuit(conditions) else ()
    responses = FORCE, CHARGE, *source, *sorted(local, key=lambda each: each.name)
    taken, loads = {*TAKEN_NAMES, *(each.name for each in responses)}, dict[str, Channel]()
    for name, condition in sorted(conditions.items()):
        if (load := condition.channel) is None:
            continue
        if load not in COMMON_LOADS and (load.name in taken or load.name.startswith(UNPOWERED)):
            raise ValueError(
                f"conditions.{name} follows {load.name}, but results use that name: choose another"
            )
        if loads.setdefault(load.name, load) != load:
            raise ValueError(
                f"conditions.{name} follows {load.name} in {load.unit}, and another condition follows it in "
                f"{loads[load.name].unit}: give each a channel of its own"
            )
    common = [each for each in COMMON_LOADS if loads.pop(each.name, None)]
    return Channels((*common, *(loads[name] for name in sorted(loads))), responses)


def symmetries_under(conditions: Iterable[Condition], is_prestretched: bool) -> Symmetries:
    acting = [(each, each.channel) for each in conditions if each.has_size]
    return Symmetries(
        is_symmetric=all(bool(load and load.is_odd) == each.is_electric for each, load in acting),
        rests_at_zero=not is_prestretched and all(load for _, load in acting),
        is_autonomous=all(isinstance(each.follows, str) for each, _ in acting),
        is_settled=all(load or each.relaxed for each, load in acting),
    )
