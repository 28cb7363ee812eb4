"""The syntax: keyword lines with their parameters and data lines, through all included files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.abaqus.keywords import BEGIN_MESH, BEGIN_PHYSICS, PARAMETERS, could_change_the_mesh
from dielast.simulate.mesh.geometry import MAX_BYTES
from dielast.simulate.readers.text_file import decode

_KEYWORD_LINE = re.compile(r"(?m)^[^\S\n]*\*(?!\*)(.*)")
_NEXT_LINE = re.compile(r"(?:\s*\*\*.*\n)*+\s*([^\s*].*)")
_COMMA_OUTSIDE_QUOTES = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')


class Line(NamedTuple):
    """The fields of a line, and its place. `file` is empty for the file that the user named."""

    file: str
    number: int
    fields: tuple[str, ...] = ()

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.file}{', ' * bool(self.file)}line {self.number}: {cause}")

    def reals(self, most: int, start: int = 0) -> list[float]:
        """`most` numbers from the field `start` on. One that is blank or left out is zero."""
        if any(self.fields[start + most :]):
            raise self.fault(f"it has more than {start + most} fields")
        try:
            given = [float(each.lower().replace("d", "e") or 0) for each in self.fields[start : start + most]]
        except ValueError:
            raise self.fault(f"{', '.join(self.fields)[:80]!r} is not numbers between commas") from None
        return given + [0.0] * (most - len(given))

    def label(self, field: str) -> int:
        """The number of a node or an element."""
        if not field.isdecimal():
            raise self.fault(f"{field[:80]!r} is not a whole number between commas")
        return int(field)


class _Text(NamedTuple):
    """Data lines as they stand in a file. They are split late, so that an unchanged file is quickly recognised."""

    start: Line
    text: str


class KeywordBlock(NamedTuple):
    """A keyword that is read, with its parameters by their whole names."""

    keyword: str
    parameters: tuple[tuple[str, str], ...]
    head: Line
    texts: tuple[_Text, ...] = ()

    def get(self, parameter: str) -> str | None:
        return dict(self.parameters).get(parameter)

    def required(self, parameter: str) -> str:
        if not (value := self.get(parameter)):
            raise self.head.fault(f"*{self.head.fields[0]} needs {parameter.lower()}=")
        return value

    def lines(self) -> Iterator[Line]:
        for start, text in self.texts:
            for number, line in enumerate(text.split("\n"), start.number):
                if (line := line.strip()) and not line.startswith("**"):
                    yield Line(start.file, number, _fields(line))


def _fields(line: str) -> tuple[str, ...]:
    if '"' not in line:
        return tuple(map(str.strip, line.split(",")))
    return tuple(field.replace('"', "").strip() for field in _COMMA_OUTSIDE_QUOTES.split(line))


def word(text: str) -> str:
    """A keyword, a parameter or one of its choices, in which blanks and letter case do not count."""
    return "".join(text.split()).upper()


def _meanings(keyword: str, field: str) -> list[str]:
    """The parameters of `keyword` that `field` may name, since it can be abbreviated."""
    given = word(field.partition("=")[0])
    return [whole for whole in PARAMETERS.get(keyword, ()) if given and whole.startswith(given)]


def _block(head: Line) -> KeywordBlock:
    keyword, parameters = word(head.fields[0]), []
    for field in filter(None, head.fields[1:] if keyword in PARAMETERS else ()):
        name, _, value = field.partition("=")
        if len(meanings := _meanings(keyword, field)) != 1:
            raise head.fault(
                f"the parameter {name.strip()} of *{head.fields[0]} is not understood, and could change the mesh"
            )
        parameters.append((meanings[0], value.strip()))
    return KeywordBlock(keyword, tuple(parameters), head)


def _whole_keyword_line(text: str, start: re.Match[str]) -> tuple[tuple[str, ...], int]:
    """The fields of a keyword line and of its continuations, and where they end."""
    fields, end = _fields(start[1]), start.end()
    while not fields[-1] and (following := _NEXT_LINE.match(text, end)):
        more = _fields(following[1])
        # Some programs leave a comma before the data too.
        if not ("=" in more[0] or _meanings(word(fields[0]), more[0])):
            break
        fields, end = fields + more, following.end()
    return fields, end


def _pieces(paths: tuple[Path, ...]) -> Iterator[KeywordBlock | _Text]:
    """The keywords and the data of the last of `paths`, each of which includes the next."""
    file = paths[-1].name if paths[1:] else ""
    text, position, number = decode(paths[-1].read_bytes(), paths[-1]), 0, 1
    while start := _KEYWORD_LINE.search(text, position):
        yield _Text(Line(file, number), text[position : start.start()])
        fields, end = _whole_keyword_line(text, start)
        block = _block(Line(file, number + text.count("\n", position, start.start()), fields))
        if block.keyword != "INCLUDE":
            yield block
        if block.keyword == "INCLUDE" or block.get("INPUT") is not None:
            yield from _pieces((*paths, _input_file(block, paths)))
        position, number = end, number + text.count("\n", position, end)
    yield _Text(Line(file, number), text[position:])


def _input_file(block: KeywordBlock, paths: tuple[Path, ...]) -> Path:
    name = block.required("INPUT").replace("\\", "/")
    for path in (paths[0].parent / name, paths[-1].parent / name):
        if path.is_file():
            if any(map(path.samefile, paths)):
                raise block.head.fault(f"{name} includes itself")
            if path.stat().st_size > MAX_BYTES:
                raise block.head.fault(
                    f"{name} has more than the {MAX_BYTES:,} bytes that a mesh file may have"
                )
            return path
    raise block.head.fault(f"there is no file {name} to include")


def read_blocks(path: Path) -> tuple[KeywordBlock, ...]:
    """The blocks of the file that describe its mesh. Any other that could change the mesh is refused."""
    found: list[tuple[KeywordBlock, list[_Text]]] = []
    is_among_physics = False
    for piece in _pieces((path,)):
        if isinstance(piece, _Text):
            if found:
                found[-1][1].append(piece)
            continue
        keyword = piece.keyword
        is_among_physics = keyword in BEGIN_PHYSICS or (is_among_physics and keyword not in BEGIN_MESH)
        if keyword not in PARAMETERS and could_change_the_mesh(keyword, is_among_physics):
            raise piece.head.fault(
                f"*{piece.head.fields[0][:80]} is not understood, and could change the mesh. List every node, "
                "element and set, or remove the keyword if it changes none"
            )
        found.append((piece, []))
    return tuple(block._replace(texts=tuple(texts)) for block, texts in found if block.keyword in PARAMETERS)
