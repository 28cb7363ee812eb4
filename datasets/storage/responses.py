"""Which of a case's curves show what it does."""

from collections.abc import Mapping

from dielast.datasets.storage.record import Record
from dielast.simulate.cases.case import ELECTRIC_UNITS
from dielast.simulate.cases.specimens import SPECIMENS

AT_REST = 1e-9  # a curve that spans less holds only round-off


def outputs_of(record: Record, units: Mapping[str, str]) -> list[str]:
    """The responses of this kind of specimen, among the curves that have `units`."""
    specimen = record.config["specimen"]
    kind = SPECIMENS.get(specimen["kind"])
    return [
        name for name in (kind.outputs(specimen, units) if kind else ("force", "charge")) if name in units
    ]


def most_moving(spans: Mapping[str, float], units: Mapping[str, str]) -> list[str]:
    """The mechanical responses that change, by how far each `spans`. Motions come before single reactions."""
    moving = [name for name in spans if spans[name] > AT_REST and units[name] not in ELECTRIC_UNITS]
    probes = sorted(
        (name for name in moving if name.startswith(("probe_", "travel_"))), key=lambda name: -spans[name]
    )
    others = [name for name in moving if name not in probes and not name.startswith("force_")]
    return others + [name for name in probes if spans[name] > 0.01 * spans[probes[0]]] or moving
