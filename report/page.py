"""One HTML file with its style and pictures inside, and no script."""

import base64
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from dielast.conf import VERSION
from dielast.datasets.staging import write_atomically

_DOTS_PER_INCH = 150
_CSS_PIXELS_PER_INCH = 96
_NUMBER = re.compile(r"[-+−±<>×≤≥ ]*[\d.,]+(e[-+]?\d+)?( ?[%×])?|–|")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d0d7de }
p { max-width: 48rem }
figure { margin: 1.4rem 0; overflow-x: auto }
figcaption, footer { color: #57606a; font-size: .9rem; margin: .4rem 0; max-width: 48rem }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .8rem; text-align: left; border-bottom: 1px solid #e4e8ec }
th { border-bottom: 2px solid #8c959f; vertical-align: bottom }
.verdict { border-left: 4px solid #0969da; background: #f3f7fd; padding: .6rem 1rem }
summary { cursor: pointer; font-weight: 600; padding: .3rem 0 }
.number { text-align: right }
"""


class Page:
    """A report that is built from top to bottom. Whatever text it is given stays text."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._parts.append(f"<p>{escape(text)}</p>")

    def verdict(self, subject: str, text: str) -> None:
        """Add a paragraph that stands out."""
        self._parts.append(f'<p class="verdict"><b>{escape(subject)}</b> {escape(text)}</p>')

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added within the block stays hidden until the reader opens it."""
        self._parts.append(f"<details><summary>{escape(title)}</summary>")
        yield
        self._parts.append("</details>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> None:
        """Add a table. A float shows at least four digits, and None a dash."""
        body = [[_cell_text(cell) for cell in row] for row in rows]
        numeric = [all(_NUMBER.fullmatch(row[column]) for row in body) for column in range(len(header))]

        def line(tag: str, texts: Sequence[str]) -> str:
            cells = (
                f"<{tag}{' class="number"' if right else ''}>{escape(text)}</{tag}>"
                for text, right in zip(texts, numeric, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>\n"

        lines = line("th", header) + "".join(line("td", row) for row in body)
        self._add_captioned(f"<table>\n{lines}</table>", caption)

    def figure(self, figure: Figure, caption: str) -> None:
        """Add a picture of `figure` as it is now."""
        png = io.BytesIO()
        with warnings.catch_warnings():
            # A file's name may be in a script that matplotlib's font lacks; a box then stands for it.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            figure.savefig(png, format="png", dpi=_DOTS_PER_INCH)
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        width = round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH)
        self._add_captioned(f'<img alt="{escape(caption)}" width="{width}" src="{source}">', caption)

    def write(self, path: str | Path) -> None:
        """Write the page, and make its folder if need be."""
        head = (
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{self._title}</h1>"
        )
        foot = f"<footer>Written by dielast {VERSION}</footer>\n</body>\n</html>\n"
        write_atomically(Path(path), "\n".join([head, *self._parts, foot]))

    def _add_captioned(self, content: str, caption: str) -> None:
        below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
        self._parts.append(f"<figure>{content}{below}</figure>")


def _cell_text(cell: object) -> str:
    if cell is None:
        return "–"
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if 1e3 <= abs(cell) < 1e7 else f"{cell:.4g}"
