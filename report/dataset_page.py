"""A page that shows a dataset: its curves, where its cases became unstable, and deformed shapes with fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize

from dielast.datasets.exports.selection import CaseSelection, Selected
from dielast.datasets.progress import Progress
from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.reading.union import Paths, open_source, paths_of
from dielast.datasets.storage.inventory import Inventory, Parameter
from dielast.datasets.storage.parameters import parameters_of, shown
from dielast.datasets.storage.record import Record
from dielast.datasets.storage.responses import AT_REST, most_moving
from dielast.datasets.storage.tally import count_of
from dielast.report.figures import axis_label, literal, new_figure
from dielast.report.page import Page
from dielast.report.response_section import add_frequency_responses
from dielast.report.surface import deformed_points, plot_surface
from dielast.simulate.channels import VOLTAGE, Channel, Channels
from dielast.simulate.errors import InputError
from dielast.simulate.result import Result

_MOST_CURVES, _MOST_ROWS, _MOST_NAMED, _MOST_OUTPUTS, _MOST_KEYS = 150, 300_000, 8, 4, 12


@dataclass(frozen=True)
class _Case:
    record: Record
    values: dict[str, Any]  # by dotted key, and by that of `_peak_of` each load
    result: Result | None  # only of those that are drawn


def write_dataset_page(path: Paths, out: Path, selection: CaseSelection, colour: str | None) -> int:
    """Draw the selected cases of the dataset at `path`, coloured by the key `colour`. Returns their number."""
    paths, source = paths_of(path), open_source(path)
    dataset, selected = Dataset(paths, source), Selected(source, selection)
    page = Page(" + ".join(each.resolve().name for each in paths))
    keys = [parameter.key for parameter in selected.inventory.parameters()]
    if colour is not None and colour not in keys:
        raise InputError(f"colour={colour}: no case has this key; choose from {', '.join(keys)}")
    facts = selected.inventory.facts()
    page.verdict("Cases", facts["cases"] + ".")
    for title, text in selected.inventory.tally.findings().items():
        page.verdict(f"{title}:", text)
    if "outdated" in facts:
        page.text(f"It holds {facts['outdated']}.")
    if "audit" in facts:
        page.text(facts["audit"])
    records = sorted(map(source.record, selected.names), key=_kind)
    with Progress("Reading", len(records)) as progress:
        for kind, group in groupby(records, _kind):
            _specimen(page, dataset, kind, list(group), colour, progress)
    with page.folded("All settings"):
        parameters = selected.inventory.parameters()
        page.table(["key", "values", "unit"], [(each.key, each.values, each.units) for each in parameters])
        page.table(["", ""], facts.items())
    page.write(out)
    return len(records)


def _kind(record: Record) -> str:
    return record.config["specimen"]["kind"]


def _specimen(
    page: Page, dataset: Dataset, kind: str, records: Sequence[Record], colour: str | None, progress: Progress
) -> None:
    inventory, cases, drawn = Inventory(), [], 0
    for record in records:  # ids are hashes, so the first ones are a fair sample
        inventory.add(record)
        loads = dataset.loading(record.id).history().loads
        peaks = {_peak_of(each).key: float(np.abs(loads[each.name]).max()) for each in record.channels.loads}
        result = dataset.load(record.id, fields=False) if record.rows and drawn < _MOST_CURVES else None
        cases.append(_Case(record, parameters_of(record.config) | peaks, result))
        drawn += result is not None
        progress.advance()
    page.heading(f"{kind}: {count_of(len(cases), 'case')}")
    varied = [each for each in inventory.parameters() if each.varies or each.key == colour]
    common = [each for each in varied if all(each.key in case.values for case in cases)]
    numeric = [each for each in common if not each.is_text and not each.key.endswith((".seed", ".kappa"))]
    channels = inventory.channels
    # A loading's keys in kV, such as a sine's mean, say less than the peak does.
    numeric = [
        each for each in numeric if not (each.key.startswith("loading.") and each.units == VOLTAGE.unit)
    ]
    voltages = _varying_peaks(cases, channels.voltages)
    numeric += _varying_peaks(
        cases, [each for each in channels.further_loads if each not in channels.voltages]
    )
    if results := [(case, case.result) for case in cases if case.result is not None]:
        outputs = _outputs(results, channels)
        chosen = [each for each in varied if each.key == colour]
        if not chosen and len(results) > _MOST_NAMED:
            chosen = _most_telling([*numeric, *voltages], results, outputs[0]) or common[:1]
        _curves(page, results, channels, outputs, chosen or varied, len(cases))
        add_frequency_responses(page, dataset, records, outputs[0])
    _instabilities(page, cases, numeric)
    if results:
        _shapes(page, dataset, results, outputs[0])


def _peak_of(load: Channel) -> Parameter:
    """The largest magnitude of a load in the whole loading, also of a case that stopped early."""
    return Parameter(f"peak {load.name}", is_text=False, varies=True, values="", units=load.unit)


def _varying_peaks(cases: Sequence[_Case], loads: Sequence[Channel]) -> list[Parameter]:
    values = {each: {case.values.get(each.key) for case in cases} for each in map(_peak_of, loads)}
    return [each for each, found in values.items() if len(found) > 1 and None not in found]


def _spans(results: Sequence[tuple[_Case, Result]], channels: Sequence[Channel]) -> dict[Channel, float]:
    """The largest change within one case, of each of `channels` that some case has."""
    spans = {
        each: [np.ptp(r.curves[each.name]) for _, r in results if each.name in r.curves] for each in channels
    }
    return {each: float(max(found)) for each, found in spans.items() if found}


def _outputs(results: Sequence[tuple[_Case, Result]], channels: Channels) -> list[str]:
    """The mechanical responses that change the most, then the electric ones and the true field."""
    spans, units = _spans(results, channels.responses), _units(results)
    whole = [each for each in spans if each.is_odd and not each.is_local]
    # Of those of electrodes and probes, only a quantity that the whole specimen lacks adds something.
    lacked = (each for each in spans if each.is_odd and each.unit not in {other.unit for other in whole})
    electric = [*whole, *[each for each in lacked if spans[each] > AT_REST][:2]]
    shown = [each.name for each in (*most_moving(spans)[: _MOST_OUTPUTS - 1], *electric)]
    shown += {"true_field"} & units.keys()
    return shown or [name for name in units if name != "time"][-_MOST_OUTPUTS:]  # of a narrow export


def _units(results: Sequence[tuple[_Case, Result]]) -> dict[str, str]:
    """The unit of each curve that some case has."""
    return {name: unit for _, result in results for name, unit in result.units.items()}


def _most_telling(
    keys: Sequence[Parameter], results: Sequence[tuple[_Case, Result]], lead: str
) -> list[Parameter]:
    """The key whose order is most like that of the size of the response."""
    sizes = np.argsort(np.argsort([np.ptp(result.curves.get(lead, 0)) for _, result in results]))

    def likeness(key: Parameter) -> float:
        ranks = np.unique([case.values[key.key] for case, _ in results], return_inverse=True)[1]
        return abs(np.cov(ranks, sizes)[0, 1]) / (ranks.std() or np.inf)

    return sorted(keys, key=likeness)[-1:]


def _curves(
    page: Page,
    results: Sequence[tuple[_Case, Result]],
    channels: Channels,
    outputs: Sequence[str],
    keys: Sequence[Parameter],
    count: int,
) -> None:
    spans = _spans(results, [each for each in channels.loads if each.name != outputs[0]])
    loads = [each.name for each in spans if spans[each]] or [each.name for each in spans][-1:]
    panels = [
        *(("time", name) for name in dict.fromkeys([*loads, *outputs])),
        *((name, outputs[0]) for name in loads),
    ]
    figure, grid = new_figure(-(-len(panels) // 2), 2, width=11)
    units = _units(results)
    colours, scale, legend = _colours([case for case, _ in results], keys)
    for axes, (x, y) in zip(grid.flat, panels, strict=False):
        having = [
            (case, r, colour)
            for (case, r), colour in zip(results, colours, strict=True)
            if {x, y} <= r.curves.keys()
        ]
        lines = [
            np.column_stack([r.curves[x], r.curves[y]])[:: 1 + len(r.time) * len(results) // _MOST_ROWS]
            for _, r, _ in having
        ]
        width = 1.6 if len(results) <= _MOST_NAMED else 0.7
        axes.add_collection(LineCollection(lines, colors=[colour for *_, colour in having], linewidths=width))
        ends = [(r.curves[x][-1], r.curves[y][-1]) for case, r, _ in having if case.record.status != "ok"]
        axes.plot(*np.reshape(ends, (-1, 2)).T, "x", color="C3", markersize=5)
        axes.autoscale()
        axes.set(xlabel=axis_label(x, units[x]), ylabel=axis_label(y, units[y]))
    for axes in grid.flat[len(panels) :]:
        axes.set_axis_off()
    if scale is not None:
        figure.colorbar(scale, ax=grid, label=axis_label(keys[0].key, keys[0].units), shrink=0.6)
    elif len(legend) > 1:
        handles = [
            grid[0, 0].plot([], color=colour, label=literal(text))[0] for text, colour in legend.items()
        ]
        figure.legend(handles=handles, loc="outside upper left", fontsize="small")
    notes = {
        f"{len(results):,} of the {count:,} cases are drawn.": len(results) < count,
        "A cross marks the end of a case that stopped early.": any(
            case.record.status != "ok" for case, _ in results
        ),
        "colour=KEY colours the curves by another key.": len(results) > _MOST_NAMED,
    }
    page.figure(figure, " ".join(["Curves.", *(text for text, holds in notes.items() if holds)]))


def _colours(
    cases: Sequence[_Case], keys: Sequence[Parameter]
) -> tuple[list[Any], ScalarMappable | None, dict[str, str]]:
    """A colour for each case, and either a scale of colours or a legend."""
    labels = [
        ", ".join(f"{k.key}={shown(c.values[k.key])[:24]}" for k in keys[:4] if k.key in c.values)
        for c in cases
    ]
    if len(set(labels)) > _MOST_NAMED and not keys[0].is_text:
        values = np.array([case.values.get(keys[0].key, np.nan) for case in cases], float)
        low, high = np.nanmin(values), np.nanmax(values)
        scale = ScalarMappable((LogNorm if 0 < 30 * low < high else Normalize)(low, high), "viridis")
        return list(scale.to_rgba(values)), scale, {}
    legend = {label: f"C{number}" for number, label in enumerate(sorted(set(labels))[: _MOST_NAMED + 2])}
    return [legend.get(label, "0.7") for label in labels], None, legend


def _instabilities(page: Page, cases: Sequence[_Case], keys: Sequence[Parameter]) -> None:
    stopped = [case.record for case in cases if case.record.status != "ok"]
    if not stopped:
        page.text("Every case ran to its end.")
        return
    if keys := keys[:_MOST_KEYS]:
        figure, grid = new_figure(-(-len(keys) // 4), min(4, len(keys)))
        for axes, key in zip(grid.flat, keys, strict=False):
            _scatter(axes, cases, key)
        for axes in grid.flat[len(keys) :]:
            axes.set_axis_off()
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=4, fontsize="small"
        )
        page.figure(
            figure, "Where cases became unstable: each at its critical voltage, and the others at their peak."
        )
    with page.folded(f"{count_of(len(stopped), 'case')} that stopped early"):
        rows = [(r.id, r.reason, r.critical_voltage, r.message) for r in stopped[:_MOST_CURVES]]
        caption = f"The first {len(rows)}." * (len(rows) < len(stopped))
        page.table(["case", "reason", "critical voltage, kV", "message"], rows, caption)


def _scatter(axes: Axes, cases: Sequence[_Case], key: Parameter) -> None:
    reasons = sorted({case.record.reason for case in cases} - {"completed"})
    for number, reason in enumerate(["completed", *reasons]):
        own = [case for case in cases if case.record.reason == reason]
        voltages = list(map(_voltage_reached, own))
        colour = ("0.7", "C3", "C1", "C4", "C5", "C6", "C0", "C2", "C8", "C9", "k")[min(number, 10)]
        size = 8 if len(cases) > _MOST_CURVES else 25
        axes.scatter(
            [case.values[key.key] for case in own], voltages, size, colour, label=reason, linewidths=0
        )
    axes.set(xlabel=axis_label(key.key, key.units), ylabel="voltage (kV)")


def _voltage_reached(case: _Case) -> float:
    """The magnitude in kV of its critical voltage, or else of its highest one."""
    if case.record.critical_voltage is not None:
        return abs(case.record.critical_voltage)
    return max((case.values[_peak_of(each).key] for each in case.record.channels.voltages), default=0.0)


def _shapes(page: Page, dataset: Dataset, results: Sequence[tuple[_Case, Result]], lead: str) -> None:
    ranked = sorted(results, key=lambda pair: np.ptp(pair[1].curves.get(lead, 0)))
    records = [case.record for case, _ in ranked if "stress" in case.record.arrays]
    finished = [record for record in records if record.status == "ok"]
    chosen = {
        "The largest response": finished[-1:],
        "A median response": finished[len(finished) // 2 :][:1] * (len(finished) > 2),
        "A case that stopped early": [record for record in records if record.status != "ok"][-1:],
    }
    for title, record in ((title, record) for title, some in chosen.items() for record in some):
        if (fields := dataset.load(record.id).fields) is None:
            continue
        moves = np.linalg.norm(fields.displacement - fields.displacement[0], axis=2)
        frame = int(moves.mean(axis=1).argmax()) if record.status == "ok" else -1
        normal, shear = np.split(fields.stress[frame].astype(float), 2, axis=1)
        stress = np.sqrt(
            ((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1)
        )
        (points, remark), extents = deformed_points(fields, frame), np.ptp(fields.points, axis=0)
        thinnest, middle = (2 - extents[::-1].argsort(kind="stable"))[:2]
        side = int(middle if extents[thinnest] else thinnest)
        views = {
            "displacement since the start (mm)": (moves[frame], side),
            "von Mises stress (kPa)": (stress, int(thinnest)),
            "potential (kV)": (fields.potential[frame], side),
        }
        if fields.electric_field is not None:
            strength = np.linalg.norm(fields.electric_field[frame], axis=1)
            views["electric field (kV/mm)"] = (strength, int(thinnest))
        rows = 2 if len(views) == 4 else 1
        figure, grid = new_figure(rows, len(views) // rows, width=11, height=2.9 * rows)
        for axes, (label, (values, depth)) in zip(grid.flat, views.items(), strict=True):
            # A singular corner would otherwise take up the whole scale of colours, and so would round-off.
            low, high = np.percentile(values, [1, 97])
            limits = {"vmin": low, "vmax": max(high, low + 0.01 * abs(low) + 1e-9)}
            colours = plot_surface(axes, points, fields.cells, values, depth, **limits)
            axes.set_adjustable("datalim")
            figure.colorbar(colours, ax=axes, label=label, location="top", extend="both")
        figure.draw_without_rendering()  # equal scales change the ticks, for which the next layout makes room
        title = title if len(results) > 1 else "The shape"
        page.figure(
            figure, f"{title}: case {record.id}, deformed, at t = {fields.time[frame]:.4g} s. {remark}"
        )
