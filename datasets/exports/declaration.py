"""What an export format declares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dielast.datasets.exports.selection import Selected


@dataclass(frozen=True)
class Format:
    """How to write a format, and what its data card says about it."""

    # Writes a path from the selected cases. The mapping holds the card and the credits, for formats with room.
    write: Callable[[Path, Selected, Mapping[str, str]], None]
    layout: str  # a paragraph of the card
    # Python code that reads it. {name} is the file, and {index}, {id} and {split} tell a case whose {curve} moves.
    loader: str
    batches: str = ""  # code that goes on from there to padded batches of {curves} in torch
    curve_name: Callable[[str], str] = str  # what a curve is called in the file
    only: Literal["curves", "fields"] | None = None
    is_folder: bool = False
    companions: Callable[[Path], list[Path]] = lambda path: []  # other files and folders that `write` makes
    advice: Callable[[Path], str] | None = None  # a line for whoever has just exported it
