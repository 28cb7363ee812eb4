"""Where nodes lie: their coordinate systems, and the position of an instance. Angles are in degrees."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.abaqus.blocks import KeywordBlock, word


class Frame(NamedTuple):
    """A local origin (3,) and local axes (axis, 3), in global coordinates."""

    origin: NDArray[np.float64] = np.zeros(3)
    axes: NDArray[np.float64] = np.eye(3)

    def to_global(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.origin + points @ self.axes


def _cos_sin(degrees: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """They are exact at right angles, so that a turned face stays in its plane."""
    from scipy.special import cosdg, sindg

    return cosdg(degrees), sindg(degrees)


def _unit(vector: NDArray[np.float64], block: KeywordBlock) -> NDArray[np.float64]:
    if not vector.any():
        raise block.head.fault(f"the points of *{block.head.fields[0]} give no direction for an axis")
    return vector / np.linalg.norm(vector)


def _two_lines(block: KeywordBlock, first: int, second: int) -> list[NDArray[np.float64]]:
    """That many numbers from each of the block's lines, which may be left out."""
    lines = [*block.lines()]
    if any(any(line.fields) for line in lines[2:]):
        raise lines[2].fault(f"*{block.head.fields[0]} has at most two data lines")
    return [
        np.array(lines[row].reals(count)) if row < len(lines) else np.zeros(count)
        for row, count in enumerate((first, second))
    ]


def rectangular(points: NDArray[np.float64], block: KeywordBlock) -> NDArray[np.float64]:
    """The `points` (point, 3) of a `*Node`, which may be cylindrical or spherical, as rectangular coordinates."""
    system = word(block.get("SYSTEM") or "R")
    if system == "RC" or "RECTANGULAR".startswith(system):
        return points
    radius, angle, height = points.T
    if "SPHERICAL".startswith(system):  # the second angle rises from the equator
        radius, height = radius * np.array(_cos_sin(height))
    elif not "CYLINDRICAL".startswith(system):
        raise block.head.fault(f"system={system} of *Node is not understood: it is R, C or S")
    return np.column_stack([*(radius * np.array(_cos_sin(angle))), height])


def system_frame(block: KeywordBlock) -> Frame:
    """The frame of a `*System`: its origin, then perhaps a point on its x axis, and one in its xy plane."""
    first, in_plane = _two_lines(block, 6, 3)
    lines, origin, along = [*block.lines()], first[:3], first[3:] - first[:3]
    if not (first.any() and any(lines[0].fields[3:])):
        return Frame(origin)
    has_plane = any(any(line.fields) for line in lines[1:])
    x = _unit(along if has_plane else along * [1, 1, 0], block)
    z = _unit(np.cross(along, in_plane - origin), block) if has_plane else np.array([0.0, 0.0, 1.0])
    return Frame(origin, np.array([x, np.cross(z, x), z]))


def instance_frame(block: KeywordBlock) -> Frame:
    """The frame of an `*Instance`, which is first moved, and then turned about the line through two points."""
    shift, turn = _two_lines(block, 3, 7)
    if not turn[6]:
        return Frame(shift)
    pivot, axis, (cos, sin) = turn[:3], _unit(turn[3:6] - turn[:3], block), _cos_sin(turn[6])
    along = np.outer(axis, axis)
    axes = along + cos * (np.eye(3) - along) + sin * np.cross(axis, np.eye(3))
    return Frame(pivot + (shift - pivot) @ axes, axes)
