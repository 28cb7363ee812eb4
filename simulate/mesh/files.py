"""Reading a mesh file of any supported format."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import ParseError

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.abaqus.inp import read_inp
from dielast.simulate.mesh.geometry import MAX_BYTES, Geometry
from dielast.simulate.mesh.med import read_med
from dielast.simulate.mesh.msh import read_msh
from dielast.simulate.mesh.scripts.geo import CAD_FORMATS, Script, read_geo
from dielast.simulate.mesh.vtu import read_vtu
from dielast.simulate.mesh.xdmf import read_xdmf

# A sweep reads one file for each of its cases.
_read_msh = lru_cache(maxsize=1)(read_msh)
_READERS: dict[str, Callable[[Path], Geometry]] = {
    ".msh": lambda path: _read_msh(path.read_bytes(), path),
    ".inp": read_inp,
    ".med": read_med,
    ".vtu": read_vtu,
}


def read_geometry(
    path: Path, facet_path: Path | None = None, parameters: Mapping[str, float] | None = None
) -> tuple[Geometry, Script | None]:
    """The mesh in `path`, and the script or the CAD file from which Gmsh made it, if it did.

    Only a `.geo` script takes `parameters`. An `.xdmf` file may have its tagged facets in `facet_path`.
    """
    paths, suffix = [path] if facet_path is None else [path, facet_path], path.suffix.lower()
    for each in paths:
        if not each.is_file():
            raise InputError(f"{each}: there is no such file")
        if each.stat().st_size > MAX_BYTES:
            raise InputError(f"{each}: a mesh file may have at most {MAX_BYTES:,} bytes")
    try:
        if parameters and suffix != ".geo":
            raise InputError("specimen.parameters needs a .geo script, and this file has none")
        if all(each.suffix.lower() in (".xdmf", ".xmf") for each in paths):
            return read_xdmf(paths), None
        if facet_path is not None:
            raise InputError("only an .xdmf mesh has a facet_file, which is .xdmf too")
        if suffix == ".geo" or suffix in CAD_FORMATS:
            return read_geo(path, parameters or {})
        if suffix not in _READERS:
            raise InputError(
                f"a mesh is a file ending in {', '.join([*_READERS, '.xdmf', *CAD_FORMATS])} or .geo. From a CAD "
                "program, export STEP. Gmsh converts .bdf and .vtk: gmsh FILE -0 -o mesh.msh"
            )
        return _READERS[suffix](path), None
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except (OSError, ValueError, LookupError, OverflowError, ParseError) as error:
        raise InputError(f"{path}: it cannot be read as a mesh ({error})") from None
