"""Bonded strips that bend under a voltage or a pre-stretch: their meshes, and their exact arcs in plane strain."""

from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np
from scipy.optimize import brentq, root

from dielast.simulate import Case, Mesh, Table
from dielast.simulate.constitutive.material import MATERIALS
from dielast.simulate.mesh.geometry import assemble
from dielast.simulate.mesh.shapes import CellBlock

EPS0 = 8.8541878128e-3
SHAPES = ("quadrilateral", "triangle", "hexahedron", "tetrahedron")
FILM = MATERIALS["elastic"].replace(mu1=350, eps_eq=2.8, density=0)
PET = {"mu": 7.1e5, "kappa": 3.3e6}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def energy(stretch, turn, layers, voltage):
    """Per unit of length, if the bottom face has this `stretch` and the strip turns down by `turn` rad/mm.

    A layer is (thickness as meshed, mu, equibiaxial pre-stretch, permittivity), from the bottom up. Layers are
    incompressible and neo-Hookean, and the voltage acts across each one that has a permittivity.
    """
    total, bottom = 0, 0
    for thickness, mu, prestretch, eps in layers:
        squared = stretch**2 + 2 * turn * (bottom + thickness * (NODES + 1) / 2)
        total += thickness * mu / 4 * WEIGHTS @ (prestretch**2 * squared + prestretch**-4 / squared)
        total -= eps * EPS0 * voltage**2 / (thickness * WEIGHTS @ (1 / squared))
        bottom += thickness
    return total


def arc(layers, voltage):
    """The bottom face's stretch, and the turn in rad/mm."""
    height, x = sum(layer[0] for layer in layers), np.array([1.0, 0.0])
    for share in np.linspace(0, 1, 11):
        partial = [(t, mu, p**share, eps) for t, mu, p, eps in layers]

        def slope(x, partial=partial, share=share):
            moved = (x + 1e-30j * np.eye(2)) / [1, height]
            return [energy(*each, partial, share * voltage).imag * 1e30 for each in moved]

        x = root(slope, x, tol=1e-13).x
    assert np.abs(slope(x)).max() < 1e-9 * sum(t * mu for t, mu, _, _ in layers)
    return x[0], x[1] / height


def box(shape, axes, lower=1):
    """The geometry of a grid, whose last axis is the thickness.

    The faces `x0`, `xmax`, `y0` and so on are its ends, the volume `layer0` is the `lower` layers of cells,
    `layer1` is the rest, and `between` is their interface.
    """
    dimension = len(axes)
    index = np.stack(np.meshgrid(*(range(len(a)) for a in axes), indexing="ij"), -1).reshape(-1, dimension)
    points = np.column_stack([np.asarray(a, float)[i] for a, i in zip(axes, index.T, strict=True)])
    strides = [int(np.prod([len(a) for a in axes[i + 1 :]])) for i in range(dimension)]
    if shape in ("triangle", "tetrahedron"):
        offsets = [np.cumsum([0, *order]) for order in permutations(strides)]
        sides = list(combinations(range(dimension + 1), dimension))
    else:
        ring = [0, strides[0], strides[0] + strides[1], strides[1]]
        offsets = [ring if dimension == 2 else [*ring, *(np.array(ring) + 1)]]
        sides = [[0, 1], [1, 2], [2, 3], [3, 0]]
        if dimension == 3:
            sides = [[0, 1, 2, 3], [4, 5, 6, 7], *([a, b, b + 4, a + 4] for a, b in sides)]
    origins = np.flatnonzero((index < index.max(axis=0)).all(axis=1))
    cells = (origins[:, None, None] + offsets).reshape(-1, len(offsets[0]))
    faces = cells[:, sides].reshape(-1, len(sides[0]))
    faces = faces[np.unique(np.sort(faces), axis=0, return_index=True)[1]]
    is_lower = index[cells[:, 0], -1] < lower
    groups = {"layer0": cells[is_lower], "layer1": cells[~is_lower]}
    groups["between"] = faces[(index[faces, -1] == lower).all(axis=1)]
    for axis, letter in enumerate("xyz"[:dimension]):
        for name, n in ((f"{letter}0", 0), (f"{letter}max", len(axes[axis]) - 1)):
            groups[name] = faces[(index[faces, axis] == n).all(axis=1)]
    facet = {2: "line", 3: "triangle", 4: "quadrilateral"}[len(sides[0])]
    tags = {
        (dimension - ("layer" not in name), tag): name
        for tag, name in enumerate(groups, 1)
        if len(groups[name])
    }
    blocks = [
        CellBlock(shape if d == dimension else facet, groups[name], tag) for (d, tag), name in tags.items()
    ]
    return assemble(points, blocks, tags, oriented=False)


@dataclass(frozen=True)
class Strip:
    """A film on a backing. In 3-D it is one cell wide, between sliding walls."""

    shape: str
    length: float  # mm
    cells: int  # along the length
    film: float  # mm
    backing: float  # mm
    mu: float  # of the backing, kPa
    kappa: float | None = None
    prestretch: float = 1.0
    voltage: float = 0.0  # kV
    layers: tuple[int, int] = (1, 1)  # of cells, through the backing and the film
    is_clamped: bool = True  # or else its root is a plane of symmetry, which does not disturb the arc

    @property
    def probe(self):
        """Where the tip is watched: short of the free end, at which the layers' stresses fade and the arc ends.

        A pre-stretch makes the film softer in shear and stiffer along itself, so that they fade over a longer way.
        """
        return self.length - 3 * (self.film * self.prestretch**3 + self.backing)

    @property
    def width(self):
        """A cell's length, or less if the voltage could then buckle it across its walls, where it has no arc."""
        bending = (FILM.mu1 * (self.film + self.backing) ** 3 + (self.mu - FILM.mu1) * self.backing**3) / 3
        thrust = FILM.eps_eq * EPS0 * self.voltage**2 / self.film
        return min(self.length / self.cells, 0.8 * np.pi * np.sqrt(bending / thrust) if thrust else np.inf)

    def turn(self, voltage):
        """The exact turn of the tip in degrees."""
        return np.degrees(self._arc(voltage)[1] * self.length)

    def _arc(self, voltage):
        # A stiff backing strains so little that its bulk modulus only changes its modulus in plane strain.
        softening = 1 if self.kappa is None else (3 * self.kappa + self.mu) / (3 * self.kappa + 4 * self.mu)
        film = self.film, FILM.mu1, self.prestretch, FILM.eps_eq
        return arc([(self.backing, softening * self.mu, 1.0, 0.0), film], voltage)

    def tip(self, voltage):
        """The exact displacement of the bottom face at the `probe`, along the strip and across it."""
        stretch, turn = self._arc(voltage)
        angle = turn * self.probe
        chord = [np.sinc(angle / np.pi), -np.sin(angle / 2) * np.sinc(angle / 2 / np.pi)]
        return stretch * self.probe * np.array(chord) - [self.probe, 0]

    def turned_by(self, degrees):
        """With the voltage that turns it down by so much, or as far as a Maxwell stress of 0.3 mu does."""
        most = self.film * np.sqrt(0.3 * FILM.mu1 / (FILM.eps_eq * EPS0))
        target = self.turn(0) + degrees
        if self.turn(most) <= target:
            return replace(self, voltage=float(most))
        return replace(self, voltage=brentq(lambda voltage: self.turn(voltage) - target, 0, most, rtol=1e-6))

    @property
    def across(self):
        return "y" if self.shape in SHAPES[:2] else "z"

    def case(self):
        along, across = np.linspace(0, self.length, self.cells + 1), self.across
        width = [[0, self.width]] if across == "z" else []
        heights = np.cumsum([0, *np.repeat(np.divide([self.backing, self.film], self.layers), self.layers)])
        origin = [0] * (2 + len(width))
        conditions = {
            "root": {"kind": "displacement", "group": "x0", "x": 0},
            "pin": {"kind": "displacement", "group": "x0" if self.is_clamped else "corner", across: 0},
            "earth": {"kind": "potential", "group": "between", "value": 0},
            "live": {"kind": "potential", "group": f"{across}max", "value": 1},
        }
        conditions |= {
            side: {"kind": "displacement", "group": side, "y": 0} for side in ("y0", "ymax") if width
        }
        specimen = Mesh(
            geometry=box(self.shape, [along, *width, heights], self.layers[0]),
            conditions=conditions,
            groups={} if self.is_clamped else {"corner": {"nearest": origin}},
            materials={"layer0": {"mu1": self.mu, "kappa": self.kappa}},
            prestretch={} if self.prestretch == 1 else {"layer1": self.prestretch},
            probes={"tip": [self.probe, *origin[1:]]},
            **({} if width else {"kinematics": "plane_strain"}),
        )
        ramp = Table.from_arrays([0, 1e5], 1, [0, self.voltage])
        return Case(material=FILM, specimen=specimen, loading=ramp)

    def error(self, result):
        """The largest error of the tip at the start and at the end, over its largest displacement there."""
        found = np.array([result.curves[f"probe_tip_{axis}"][[0, -1]] for axis in ("x", self.across)]).T
        exact = np.array([self.tip(0), self.tip(self.voltage)])
        return np.linalg.norm(found - exact, axis=1).max() / np.linalg.norm(exact, axis=1).max()


def seeded(seed):
    """A strip of 10 to 1,000 thicknesses, that turns by up to 350° in all and by up to 10° in a cell."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    slenderness, thickness, share = between(10, 1000), between(0.05, 1), between(0.1, 0.6)
    backing = rng.choice([{"mu": FILM.mu1}, {"mu": between(FILM.mu1, PET["mu"])}, {"mu": PET["mu"]}, PET])
    strip = Strip(
        SHAPES[seed % 4], slenderness * thickness, 1, (1 - share) * thickness, share * thickness, **backing,
        is_clamped=slenderness > 100,  # a clamp changes the arc by about the thickness over the length
    )  # fmt: skip
    most = 350 if strip.is_clamped else 175  # or it would touch itself, or its plane of symmetry
    degrees = rng.uniform(10, most)
    if seed // 4 % 2:

        def excess(prestretch):
            return -replace(strip, prestretch=prestretch).turn(0) - degrees

        strip = replace(strip, prestretch=1.3 if excess(1.3) < 0 else brentq(excess, 1, 1.3, rtol=1e-9))
        degrees *= rng.uniform(0.1, 1)
    strip = strip.turned_by(degrees)
    turn = max(abs(strip.turn(0)), abs(strip.turn(strip.voltage)))
    # Seen from the centre of the arc, a cell's thickness spans at most 3°.
    layers = (int(np.ceil(turn * height / strip.length / 3)) for height in (strip.backing, strip.film))
    return replace(strip, cells=max(10, int(np.ceil(turn / rng.uniform(5, 10)))), layers=tuple(layers))
