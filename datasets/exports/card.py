"""The data card that travels with an export. It names no folder, machine or user."""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.selection import Selected
from dielast.datasets.storage.audits import MEASURE, audit_table, describe_endings, summarise_audits
from dielast.datasets.storage.inventory import Inventory
from dielast.datasets.storage.record import FORMAT, Record
from dielast.datasets.storage.versions import versions
from dielast.simulate.settings import Settings

_MODEL = (
    "Ghosh and Shrimali, Hybrid finite element implementation of two-potential constitutive modeling "
    "of dielectric elastomers, arXiv 2411.07900"
)
_BATCHES = "These lines go on to padded batches for torch. `mask` is true on the rows that a case has."
_DYNAMICS = (
    "In a case with a circuit, `voltage` is the source's, `film_voltage` is that across the electrodes, and "
    "`current` leaves the source. A case with inertia or a circuit has further rows wherever it changes fast, "
    "so its times are not evenly spaced."
)
_TRUE_FIELD = (
    "`electric_field` is the true field, in the deformed body. The curve `true_field` is its largest magnitude away "
    "from edges, where it has no bound."
)


class Credits(Settings):
    """What only the maker of a dataset can say about it."""

    title: str | None = None
    licence: str | None = None
    citation: str | None = None


def card_file(export: Path) -> Path:
    """Where the card of an export is."""
    return export.with_name(f"{export.name}.README.md")


def write_up(name: str, form: Format, selected: Selected, credits: Credits) -> str:
    """The card, in Markdown, of the export called `name`."""
    inventory, facts = selected.inventory, selected.inventory.facts()
    facts.pop("audit", None)  # it has a section
    if form.only:
        for absent in ("fields", "regions", "electrodes") if form.only == "curves" else ("curves",):
            facts.pop(absent, None)
    index, record, curve = selected.example()
    example = dict(name=name, index=index, id=record.id, curve=form.curve_name(curve))
    loads = (each.name for each in inventory.channels.loads if each.name in record.curves)
    curves = [form.curve_name(each) for each in dict.fromkeys(["time", *loads, curve])]
    batches = form.batches.format(curves=curves, split="train" if inventory.splits["train"] else record.split)
    is_dynamic = "kinetic_energy" in inventory.curves or any(
        each.lags for each in inventory.channels.responses
    )
    parameters = sorted(inventory.parameters(), key=lambda parameter: not parameter.varies)
    designs = [{key: value for key, value in design.items() if key != "base"} for design in inventory.designs]
    parts = [
        f"# {_as_text(credits.title or 'Simulated dielectric elastomers')}",
        _table(("contents", ""), facts.items()),
        "## Loading it",
        _code("python", form.loader.format(**example)),
        *([_BATCHES, _code("python", batches)] if batches else []),
        form.layout,
        "A case that is `unstable` or `failed` holds its history only up to where it stopped. `force` is "
        "positive in tension and `pressure` in compression. `stress` is the total Cauchy stress. A sheet's "
        "force and charge are those of the whole sheet; its fields cover the eighth with X1, X2, X3 ≥ 0. A "
        "point or a block is a 1 mm cube, so its force is the nominal stress and its voltage is the field. "
        "The fields of an axisymmetric specimen cover its section as mounted, with the radius along x, the axis "
        "along y, and the hoop direction along z.",
        *([_DYNAMICS] if is_dynamic else []),
        *([_TRUE_FIELD] if {*inventory.curves, *inventory.arrays} & {"true_field", "electric_field"} else []),
        *([] if form.only == "fields" else _channels(inventory)),
        "## Accuracy",
        *_accuracy(inventory.audited),
        "## Parameters",
        _table(("key", "values", "units"), ((each.key, each.values, each.units) for each in parameters)),
        "## How it was made",
        "The numbers are computed, not measured: they are solutions of the two-potential model cited below. "
        f"dielast {versions()['dielast']} exported them in format {FORMAT}. "
        "A case's split is a hash of its material, specimen and loading.",
        *(
            f"Drawn by a scrambled Sobol sequence from:\n\n{_code('json', json.dumps(each))}"
            for each in designs
        ),
        "## Licence",
        _as_text(credits.licence or "None was given: ask whoever made this dataset before you pass it on."),
        "## Citation",
        *([f"The data: {_as_text(credits.citation)}"] if credits.citation else []),
        f"The model: {_MODEL}.",
    ]
    return "\n\n".join(parts) + "\n"


def checksum_section(export: Path, files: Sequence[Path]) -> str:
    """The card's last section, for the finished `files` that make up `export`."""
    lines = []
    for file in files:
        with file.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        lines.append(f"{digest}  {file.relative_to(export.parent).as_posix()}\n")
    if export.is_dir():
        listing = hashlib.sha256("".join(sorted(lines)).encode()).hexdigest()
        method = (
            "In the export's folder, `find NAME -type f -exec sha256sum {} + | LC_ALL=C sort | sha256sum`"
        )
        return f"\n## Checksums\n\n{method}, with its name for NAME, gives:\n\n{_code('text', listing)}\n"
    return f"\n## Checksums\n\nAs `sha256sum` prints them:\n\n{_code('text', ''.join(lines).rstrip())}\n"


def _channels(inventory: Inventory) -> list[str]:
    rows = (
        (each.name, role, each.unit, f"{each.rest:g}", "yes" if each.is_odd else "no")
        for role, channels in zip(("load", "response"), inventory.channels, strict=True)
        for each in channels
        if each.name in inventory.curves
    )
    return ["## Channels", _table(("curve", "role", "units", "at rest", "reverses with the field"), rows)]


def _accuracy(audited: Sequence[Record]) -> list[str]:
    if (audits := summarise_audits(audited)) is None:
        return ["The error from mesh and steps was not measured on these cases. `dielast audit` does that."]
    header, *rows = audit_table(audits)
    compared = [f"These cases were audited: {', '.join(audits['cases'])}. {MEASURE}", _table(header, rows)]
    return [*(compared if rows else []), _as_text(" ".join(describe_endings(audits)))]


def _code(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_as_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _as_text(text: str) -> str:
    """`text` on one line, so that Markdown makes no link, markup or HTML of it."""
    escaped = re.sub(r"[\\`*\[\]|#~]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
