"""Gmsh scripts with named parameters.

A script can run commands, so it is run only from a path that the user gives. No dataset or model holds one.
"""

import hashlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.msh import read_msh


class Script(NamedTuple):
    """The `.geo` file from which a mesh was made."""

    path: Path
    sha256: str  # of its text, which is the same for all values of its parameters


def read_geo(path: Path, parameters: Mapping[str, float]) -> tuple[Geometry, Script]:
    """The mesh that the script at `path` makes for these `parameters`."""
    script = Script(path.absolute(), hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest())
    # A script can include other files, so a change of anything beside it makes it run again.
    neighbours = tuple(
        (each.name, each.stat().st_mtime_ns) for each in sorted(path.parent.glob("*.*")) if each.is_file()
    )
    return _meshed(script, json.dumps(dict(parameters), sort_keys=True), neighbours), script


@lru_cache(maxsize=16)
def _meshed(script: Script, parameters: str, neighbours: object) -> Geometry:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "mesh.msh")
        command = [
            sys.executable,
            "-P",
            str(Path(__file__).with_name("gmsh_process.py")),
            str(script.path),
            str(out),
        ]
        run = subprocess.run(
            [*command, parameters], capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL
        )
        if run.returncode or not out.exists():
            fault = (run.stderr.strip() or "Gmsh ended without writing a mesh").splitlines()[-1]
            raise InputError(fault.removeprefix(f"'{script.path}', "))
        return read_msh(out.read_bytes())
