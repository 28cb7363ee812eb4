"""Gmsh scripts with named parameters, and CAD files, which are meshed as a script that merges them would be.

A script can run commands, so it is run only from a path that the user gives. No dataset or model holds one.
"""

import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.msh import read_msh
from dielast.simulate.mesh.scripts.curves import Curved, curved

CAD_FORMATS = {".step": "step", ".stp": "step", ".brep": "brep"}
# Comments and strings are matched too, so that a command within them is passed over.
_NAMED_FILE = re.compile(
    rb'//[^\n]*|/\*.*?\*/|"[^"]*"|\b(Include|Merge|MergeWithBoundingBox|ShapeFromFile|ListFromFile)[\s(]*"([^"]*)"',
    re.DOTALL,
)


class Script(NamedTuple):
    """The `.geo` script or the CAD file from which a mesh was made."""

    path: Path
    sha256: str  # of its text and of the files that it reads; it is the same for all parameters
    curved: Curved | None  # the mesh on its curves, if it makes straight cells where it has some

    @property
    def states_its_unit(self) -> bool:
        """Whether the file gives its own unit of length, from which the mesh is converted to mm."""
        return CAD_FORMATS.get(self.path.suffix.lower()) == "step"


class _Meshing(NamedTuple):
    geometry: Geometry
    opened: list[Path]  # as Gmsh reports them
    sha256: str
    curved: Curved | None


def read_geo(path: Path, parameters: Mapping[str, float]) -> tuple[Geometry, Script]:
    """The mesh that the script at `path` makes for these `parameters`."""
    # Gmsh does not report every file that it reads, so a change of anything beside the script makes it run again.
    neighbours = tuple(
        (each.name, each.stat().st_mtime_ns) for each in sorted(path.parent.glob("*.*")) if each.is_file()
    )
    path, values = path.absolute(), json.dumps(dict(parameters), sort_keys=True)
    run = _meshed(path, values, neighbours)
    if run.sha256 != _checksum(path, run.opened):
        _meshed.cache_clear()
        run = _meshed(path, values, neighbours)
    return run.geometry, Script(path, run.sha256, run.curved)


def _checksum(script: Path, opened: Iterable[Path]) -> str:
    """Of the script and of what it reads.

    The files that it names count whether or not these parameters reach them, so that a sweep is one family.
    Those that Gmsh has `opened` add the ones whose names the script computes.
    """
    digests: dict[Path, str] = {}

    def add(path: Path, is_included: bool = False) -> None:
        if path.resolve() in digests or not path.is_file():
            return
        content = path.read_bytes().replace(b"\r\n", b"\n")
        digests[path.resolve()] = hashlib.sha256(content).hexdigest()
        if is_included or path.suffix.lower() == ".geo":
            for command, name in _NAMED_FILE.findall(content):
                if command:
                    add(path.parent / os.fsdecode(name), command == b"Include")

    for path in (script, *opened):
        add(path)
    joined = "".join(digests.values())
    return joined if len(digests) == 1 else hashlib.sha256(joined.encode()).hexdigest()


@lru_cache(maxsize=16)
def _meshed(script: Path, parameters: str, neighbours: object) -> _Meshing:
    with tempfile.TemporaryDirectory() as folder:
        out, listing, arcs = (Path(folder, name) for name in ("mesh.msh", "opened.json", "arcs.npy"))
        command = [
            sys.executable,
            "-P",
            Path(__file__).with_name("gmsh_process.py"),
            script,
            out,
            listing,
            arcs,
        ]
        run = subprocess.run(
            [*map(str, command), parameters, CAD_FORMATS.get(script.suffix.lower(), "")],
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
        )
        if run.returncode or not out.exists():
            fault = (run.stderr.strip() or "Gmsh ended without writing a mesh").splitlines()[-1]
            raise InputError(fault.removeprefix(f"'{script}', "))
        opened = [Path(name) for name in json.loads(listing.read_text())]
        geometry = read_msh(out.read_bytes(), script)
        return _Meshing(geometry, opened, _checksum(script, opened), curved(geometry, np.load(arcs)))
