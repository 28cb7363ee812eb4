"""Reading a mesh file of any supported format."""

from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import ParseError

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.msh import read_msh
from dielast.simulate.mesh.xdmf import read_xdmf

MAX_BYTES = 2**30

# A sweep reads one file for each of its cases.
_read_msh = lru_cache(maxsize=1)(read_msh)


def read_geometry(path: Path, facet_path: Path | None = None) -> Geometry:
    """Read Gmsh's `.msh` (2.2 or 4.1), or `.xdmf` with tagged facets in it or in `facet_path`."""
    paths = [path] if facet_path is None else [path, facet_path]
    for each in paths:
        if not each.is_file():
            raise InputError(f"{each}: there is no such file")
        if each.stat().st_size > MAX_BYTES:
            raise InputError(f"{each}: a mesh file may have at most {MAX_BYTES:,} bytes")
    try:
        if all(each.suffix.lower() in (".xdmf", ".xmf") for each in paths):
            return read_xdmf(paths)
        if path.suffix.lower() != ".msh" or facet_path is not None:
            raise InputError("a mesh is one .msh file, or one or two .xdmf files")
        return _read_msh(path.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, LookupError, OverflowError, ParseError) as error:
        raise InputError(f"{path}: it cannot be read as a mesh ({error})") from None
