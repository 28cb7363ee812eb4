"""The data card that travels with an export. It names no folder, machine or user."""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dielast.datasets.contents import Contents
from dielast.datasets.outcome import versions
from dielast.datasets.record import FORMAT
from dielast.simulate.spec import Spec

_MODEL = (
    "Ghosh and Shrimali, Hybrid finite element implementation of two-potential constitutive modeling "
    "of dielectric elastomers, arXiv 2411.07900"
)
_FLAT_LAYOUT = (
    "Every variable has the dimension `case` and the attribute `units`. Curves run along `row`. Shorter "
    "cases are padded with NaN (`cells` with -1); `row_count`, `frame_count`, `node_count` and `cell_count` "
    "give the true sizes. The parameter `loading.rate` is the variable `loading_rate`, NaN or empty where a "
    "case has none. `record` holds each case's configuration and the SHA-256 of each of its variables."
)
_LAYOUTS = {
    ".csv": "One row for each case and time. A cell is empty where a case has no such value, and a case "
    "that stopped at once has no row. Text that a spreadsheet would run as a formula begins with an "
    "apostrophe.",
    ".xdmf": "One time series for each case, on the undeformed mesh. Keep the `.h5` file beside it. In "
    "ParaView, apply Warp By Vector with `displacement`.",
}
_OPENERS = {
    ".zarr": ("import xarray as xr", "xr.open_zarr({name!r})"),
    ".zarr.zip": ("import xarray as xr, zarr", 'xr.open_zarr(zarr.storage.ZipStore({name!r}, mode="r"))'),
    ".nc": ("import xarray as xr", "xr.open_dataset({name!r})"),
}
_LOADERS = {
    ".csv": """\
import pandas as pd
data = pd.read_csv({name!r}, dtype={{"case": str}})
first = data[data.case == data.case[0]]
print(first.describe())
print(data.groupby("case").time.max())""",
    ".xdmf": """\
import meshio
with meshio.xdmf.TimeSeriesReader({name!r}) as series:  # meshio reads the last case
    points, cells = series.read_points_cells()
    time, fields, _ = series.read_data(series.num_steps - 1)
print(time, points.shape, list(fields))""",
}
_FLAT_LOADER = """\
{imports}
data = {opener}
first = data.isel(case=0)
first = first.isel(row=slice(int(first.row_count)))
print(first.time.values, first.{curve}.values, first.{curve}.units)"""


class Credits(Spec):
    """What only the maker of a dataset can say about it."""

    title: str | None = None
    licence: str | None = None
    citation: str | None = None


def card_file(export: Path) -> Path:
    """Where the card of an export is."""
    return export.with_name(f"{export.name}.README.md")


def write_up(name: str, suffix: str, contents: Contents, credits: Credits) -> str:
    """The card, in Markdown, of the export called `name`."""
    facts = contents.facts()
    facts.pop({".csv": "fields", ".xdmf": "curves"}.get(suffix, ""), None)
    parameters = sorted(contents.parameters(), key=lambda parameter: not parameter.varies)
    designs = [{key: value for key, value in design.items() if key != "base"} for design in contents.designs]
    parts = [
        f"# {_as_text(credits.title or 'Simulated dielectric elastomers')}",
        _table(("contents", ""), facts.items()),
        "## Loading it",
        _code("python", _loader(name, suffix, contents)),
        _LAYOUTS.get(suffix, _FLAT_LAYOUT),
        "A case that is `unstable` or `failed` holds its history only up to where it stopped. `force` is "
        "positive in tension and `pressure` in compression. `stress` is the total Cauchy stress. A sheet's "
        "force and charge are those of the whole sheet; its fields cover the eighth with X1, X2, X3 ≥ 0. A "
        "point or a block is a 1 mm cube, so its force is the nominal stress and its voltage is the field.",
        "## Parameters",
        _table(("key", "values", "units"), ((each.key, each.values, each.units) for each in parameters)),
        "## How it was made",
        "The numbers are computed, not measured: they are solutions of the two-potential model cited below. "
        f"dielast {versions()['dielast']} exported them in format {FORMAT}. A case's split is a hash "
        "of its material, specimen and loading.",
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


def _loader(name: str, suffix: str, contents: Contents) -> str:
    if suffix in _LOADERS:
        return _LOADERS[suffix].format(name=name)
    imports, opener = _OPENERS[suffix]
    curve = "force" if "force" in contents.curves else "stretch"
    return _FLAT_LOADER.format(imports=imports, opener=opener.format(name=name), curve=curve)


def _code(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_as_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _as_text(text: str) -> str:
    """`text` on one line, so that Markdown makes no link, markup or HTML of it."""
    escaped = re.sub(r"[\\`*\[\]|#~]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
