"""Describe a dataset: its cases, splits, notes, variables, the ranges of its parameters and what stopped early.

It reads only the cases' descriptions; `dielast verify` reads the numbers.

Examples:
  dielast info dataset=first.zarr
  dielast info dataset=first.zarr list=true
"""

import sys
from collections.abc import Mapping
from typing import Any

from pydantic import StrictBool

from dielast.cli.paths import datasets_of
from dielast.cli.typed import warn_of_unused
from dielast.datasets.exports.selection import names_of
from dielast.datasets.reading.source import readable_records
from dielast.datasets.reading.union import open_source
from dielast.datasets.storage.inventory import Inventory
from dielast.datasets.storage.parameters import NOTES, parameters_of, shown
from dielast.datasets.storage.record import Record, sealed
from dielast.datasets.storage.tally import describe_ending
from dielast.simulate.readers.yaml_file import yaml_text
from dielast.simulate.settings import Settings


class _Options(Settings):
    case: str | None
    list: StrictBool


def main(config: Mapping[str, Any]) -> int:
    options = _Options.parse({key: config[key] for key in _Options.model_fields})
    paths = datasets_of(config)
    source = open_source(paths)
    if options.case is not None:
        warn_of_unused(config, {"list": "case=ID shows one case"})
        (name,) = names_of(source, (options.case,))
        shown_keys = {key: value for key, value in sealed(source.record(name)).items() if value is not None}
        del shown_keys["sha256"]
        print(yaml_text(shown_keys, is_compact=True), end="")
        return 0
    inventory, damage = Inventory(), list[str]()
    for record in readable_records(source, damage):
        inventory.add(record)
    if options.list:
        varied = [parameter.key for parameter in inventory.parameters() if parameter.varies]
        for record in readable_records(source, []):
            print(_one_line(record, varied))
    else:
        print(f"{' + '.join(map(str, paths))}: format {source.attributes.get('format_version', 'unknown')}")
        print(_overview(inventory))
    for line in damage:
        print(f"damaged: {line}", file=sys.stderr)
    return int(bool(damage))


def _overview(inventory: Inventory) -> str:
    facts = inventory.facts()
    lines = [f"  {name:<{max(14, *map(len, facts))}} {text}" for name, text in facts.items()]
    parameters = inventory.parameters()
    width = max((len(parameter.key) for parameter in parameters), default=0)
    for heading, varies in (("Varied", True), ("Fixed", False)):
        rows = [
            f"  {each.key:<{width}}  {each.values} {'' if each.units == '1' else each.units}".rstrip()
            for each in parameters
            if each.varies == varies
        ]
        lines += ["", f"{heading}:", *rows] if rows else []
    for status, records in inventory.tally.examples.items():
        lines += ["", *map(describe_ending, records)] if records else []
        if more := inventory.tally.counts[status] - len(records):
            lines.append(f"and {more:,} more {status}; list=true shows every case")
    return "\n".join(lines)


def _one_line(record: Record, varied: list[str]) -> str:
    values = parameters_of(record.config)
    settings = [f"{key}={shown(values[key])}" for key in varied if key in values]
    if record.critical_voltage is not None:
        settings.insert(0, f"critical_voltage={shown(record.critical_voltage)}")
    settings += [f"{NOTES}{name}=true" for name in record.notes]
    return f"{record.id} {record.split:<10} {record.status:<8} {record.reason} {' '.join(settings)}".rstrip()
