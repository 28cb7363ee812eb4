"""The part of a dataset's page with amplitude and phase against frequency, for chirps and sweeps of sines."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import LogFormatter, MaxNLocator

from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.storage.parameters import parameters_of, shown
from dielast.datasets.storage.record import Record
from dielast.datasets.storage.tally import count_of
from dielast.report.figures import axis_label, literal, new_figure
from dielast.report.frequency_response import (
    SETTLED,
    WINDOW,
    FrequencyResponse,
    chirp_response,
    is_measurable,
    sine_response,
)
from dielast.report.page import Page
from dielast.simulate.cases.loading import Chirp, Sine
from dielast.simulate.cases.specimens import SPECIMENS

_MOST_LINES, _MOST_KEYS = 8, 4
_ALONG_A_SWEEP = ("loading.frequency", "loading.cycles")


class _Line(NamedTuple):
    values: Mapping[str, Any]  # of its cases, by dotted key
    response: FrequencyResponse


def add_frequency_responses(page: Page, dataset: Dataset, records: Sequence[Record], curve: str) -> None:
    """Draw the response of `curve` in those of `records` that are chirps, and in those that sweep a sine."""
    records = [record for record in records if curve in record.curves and _has_one_drive(record)]
    if chirps := [record for record in records if record.config["loading"]["kind"] == "chirp"]:
        _add_chirps(page, dataset, chirps, curve)
    if sweeps := _sweeps([record for record in records if record.config["loading"]["kind"] == "sine"]):
        _add_sweeps(page, dataset, sweeps, curve)


def _has_one_drive(record: Record) -> bool:
    return all(isinstance(signal, float) for signal in record.config["loading"].get("channels", {}).values())


def _is_symmetric(record: Record) -> bool:
    config = record.config["specimen"]
    return config["kind"] in SPECIMENS and SPECIMENS[config["kind"]].symmetries(config).is_symmetric


def _add_chirps(page: Page, dataset: Dataset, records: Sequence[Record], curve: str) -> None:
    lines: list[_Line] = []
    for record in records:
        chirp, result = dataset.loading(record.id), dataset.load(record.id, fields=False)
        if isinstance(chirp, Chirp) and chirp.growth and is_measurable(chirp, result):
            response = chirp_response(chirp, result, curve, _is_symmetric(record))
            lines.append(_Line(parameters_of(record.config), response))
        if len(lines) == _MOST_LINES:
            break
    if not lines:
        page.text(f"No response is drawn: a chirp must change its frequency, and last for {WINDOW} periods.")
        return
    notes = {
        f"Each point is measured over {WINDOW} periods, so the first and the last period have none.": True,
        "A dashed line is from a chirp too short for a resonance to build up, so its peak is too low and "
        "shifted: raise loading.duration.": not all(line.response.is_steady.all() for line in lines),
        f"{len(lines)} of the {len(records):,} chirps are drawn.": len(lines) < len(records),
    }
    _draw(page, lines, curve, records[0].curves[curve]["units"], notes, are_sines=False)


def _sweeps(sines: Sequence[Record]) -> list[list[Record]]:
    """The groups of cases that differ in their frequency, and otherwise at most in their number of cycles."""
    groups: dict[str, dict[float, Record]] = defaultdict(dict)
    # Of several cases at one frequency, the longest that ran to its end stays.
    for record in sorted(sines, key=lambda each: (each.status == "ok", each.config["loading"]["cycles"])):
        values = parameters_of(record.config)
        others = sorted((key, value) for key, value in values.items() if key not in _ALONG_A_SWEEP)
        groups[repr(others)][values["loading.frequency"]] = record
    return [list(group.values()) for _, group in sorted(groups.items()) if len(group) > 1]


def _add_sweeps(page: Page, dataset: Dataset, sweeps: Sequence[Sequence[Record]], curve: str) -> None:
    lines, left_out = [], 0
    for records in sweeps[:_MOST_LINES]:
        finished = [record.id for record in records if record.status == "ok"]
        loaded = [(dataset.loading(name), dataset.load(name, fields=False)) for name in finished]
        sines = [(sine, result) for sine, result in loaded if isinstance(sine, Sine)]
        sines = [pair for pair in sines if is_measurable(*pair)]
        left_out += len(records) - len(sines)
        if sines:
            values = parameters_of(records[0].config)
            shared = {key: value for key, value in values.items() if key not in _ALONG_A_SWEEP}
            lines.append(_Line(shared, sine_response(sines, curve, _is_symmetric(records[0]))))
    omission = (
        f"Left out: {count_of(left_out, 'sine')} that stopped early, or had fewer than {WINDOW} periods."
    )
    if not lines:
        page.text(f"No response is drawn. {omission}")
        return
    unsettled = sum(int((~line.response.is_steady).sum()) for line in lines)
    notes = {
        f"Each point is one sine, measured over its last {WINDOW} periods.": True,
        f"Not settled, and drawn hollow: {count_of(unsettled, 'sine')} whose response still changed by over "
        f"{SETTLED:.0%} in the last third, or was too short to tell. Raise loading.cycles.": unsettled > 0,
        omission: left_out > 0,
        f"{_MOST_LINES} of the {len(sweeps):,} sweeps are drawn.": len(sweeps) > _MOST_LINES,
    }
    _draw(page, lines, curve, sweeps[0][0].curves[curve]["units"], notes, are_sines=True)


def _labelled(lines: Sequence[_Line]) -> list[tuple[str, FrequencyResponse]]:
    """Each response with the values that set it apart, in their order."""
    keys = [
        key
        for key in dict.fromkeys(key for line in lines for key in line.values)
        if len({line.values.get(key) for line in lines}) > 1 and key != "material.kappa"
    ][:_MOST_KEYS]

    def rank(line: _Line) -> list[tuple[bool, Any]]:
        return [(isinstance(value := line.values.get(key, ""), str), value) for key in keys]

    return [
        (", ".join(f"{key}={shown(line.values.get(key, 'null'))[:24]}" for key in keys), line.response)
        for line in sorted(lines, key=rank)
    ]


def _draw(
    page: Page, lines: Sequence[_Line], curve: str, unit: str, notes: Mapping[str, bool], are_sines: bool
) -> None:
    figure, (row,) = new_figure(1, 2, width=11, height=3.6 + 0.2 * len(lines))
    for number, (label, response) in enumerate(_labelled(lines)):
        frequency, colour, is_steady = response.frequency, f"C{number}", response.is_steady
        label = literal(label + " (at twice the frequency)" * (response.harmonic == 2))
        for axes, values in zip(row, (response.amplitude, response.phase), strict=True):
            axes.plot(
                frequency, values, "-" if are_sines or is_steady.all() else "--", color=colour, label=label
            )
            if are_sines or len(frequency) == 1:
                faces = np.where(is_steady, colour, "white")
                axes.scatter(frequency, values, 25, facecolors=faces, edgecolors=colour, zorder=3)
    for axes, name in zip(row, (axis_label(f"amplitude of {curve}", unit), "phase (degrees)"), strict=True):
        axes.set(xscale="log", xlabel="frequency of the drive (Hz)", ylabel=name)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(_PlainLabels(minor_thresholds=(2, 0.5)))
    if all(line.response.amplitude.min() > 0 for line in lines):
        row[0].set_yscale("log")
    row[1].yaxis.set_major_locator(MaxNLocator(steps=[1, 1.5, 3, 4.5, 9, 10]))
    if len(lines) > 1:
        figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper left", fontsize="small")
    sentences = [*_meaning(lines, curve), *(text for text, holds in notes.items() if holds)]
    page.figure(figure, " ".join(["Frequency response.", *sentences]))


class _PlainLabels(LogFormatter):
    """Labels such as 0.2 and 20, on as many ticks of a logarithmic axis as have room."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def _meaning(lines: Sequence[_Line], curve: str) -> list[str]:
    """What is plotted, and relative to what."""
    harmonics = {line.response.harmonic for line in lines}
    references = " or ".join(sorted({line.response.reference for line in lines}))
    where = "twice the drive's frequency" if harmonics == {2} else "the drive's frequency"
    where += ", or at twice that where the legend says so" * (len(harmonics) > 1)
    sentences = [
        f"The amplitude is half the swing of the part of {curve} that oscillates at {where}.",
        f"The phase is relative to the same part of {references}, and a lag is negative.",
    ]
    if 2 in harmonics:
        sentences.append(
            "The force goes with the square of the voltage, so with little or no mean voltage it acts twice in "
            "a period, and a resonance shows at half its own frequency."
        )
    return sentences
