"""Seeded devices from Gmsh scripts that set no size, each with a converged mesh of its section.

A solid is its section turned by a quarter about y, or drawn out along z between sliding walls.
"""

from dataclasses import dataclass, field

import numpy as np

from dielast.simulate import Adaptive, Case, Mesh, Table
from dielast.simulate.constitutive.material import MATERIALS

EPS0 = 8.8541878128e-3
KINDS = ("unimorph", "column", "pad", "disc", "cone", "holed block")
# Quadrilaterals that crowd towards every corner, and so meet no rule of the solver's own refinement.
GRADED = """
curves() = Curve{:};
For i In {0:#curves() - 1}
  box() = BoundingBox Curve{curves(i)};
  If (box(3) - box(0) > box(4) - box(1))
    Transfinite Curve{curves(i)} = %(along)d Using Bump %(crowding)g;
  Else
    Transfinite Curve{curves(i)} = %(across)d Using Bump 0.1;
  EndIf
EndFor
Transfinite Surface{:}; Recombine Surface{:};
"""


def held(group, **components):
    return {"kind": "displacement", "group": group, **components}


def electrodes(lower="lower", upper="upper"):
    return {
        "earth": {"kind": "potential", "group": lower, "value": 0},
        "live": {"kind": "potential", "group": upper, "value": 1},
    }


@dataclass(frozen=True)
class Device:
    """`cuts` are groups of faces at one x, or at one radius. `depth` is None for a body of revolution."""

    kind: str
    is_solid: bool
    material: object
    section: str
    depth: float | None
    cuts: dict
    groups: dict
    conditions: dict
    probes: dict
    stretch: float = 1.0
    voltage: float = 0.0
    others: dict = field(default_factory=dict)
    converged: str = GRADED % {"along": 81, "across": 5, "crowding": 0.004}

    @property
    def share(self):
        """Of the forces and charges of the section, which is 1 mm deep or stands for the whole ring."""
        return (self.depth or 0.25) if self.is_solid else 1.0

    def case(self, folder, is_reference=False, **solver):
        is_solid, is_round = self.is_solid and not is_reference, self.depth is None
        script = f'SetFactory("OpenCASCADE");\n{self.section}\n' + self.converged * is_reference
        groups, conditions = (
            {**self.groups, **{name: {"x": x} for name, x in self.cuts.items()}},
            dict(self.conditions),
        )
        settings = {"kinematics": "axisymmetric" if is_round else "plane_strain"}
        if is_solid:
            sweep = "{0, 1, 0}, {0, 0, 0}, -Pi/2" if is_round else f"0, 0, {self.depth}"
            script += f"Extrude {{{sweep}}} {{ Surface{{:}}; }}\nCoherence;\n"
            groups |= {"near": {"z": 0}, "far": {"x": 0} if is_round else {"z": self.depth}}
            conditions |= {"near": held("near", z=0), "far": held("far", **{"x" if is_round else "z": 0})}
            settings = {}
        if is_solid and is_round:
            for name, group in list(groups.items()):
                if "x" in group and name != "far":
                    groups[name] = {
                        "radius" if key == "x" else key: value for key, value in group.items()
                    } | {"axis": "y"}
            for name, each in self.conditions.items():
                conditions[name] = (
                    each
                    | ({"z": 0} if "x" in each else {})
                    | ({"force": each["force"] / 4} if "force" in each else {})
                )
        path = folder / ("reference.geo" if is_reference else "device.geo")
        path.write_text(script)
        specimen = Mesh.from_file(
            path, groups=groups, conditions=conditions, probes=self.probes, **settings, **self.others
        )
        ramp = Table.from_arrays([0, 100], [1, self.stretch], [0, self.voltage])
        solver = {"mesh_tolerance": None, "tolerance": 2e-4} if is_reference else solver
        return Case(material=self.material, specimen=specimen, loading=ramp, solver=Adaptive(**solver))

    def error(self, result, reference):
        """The largest among those of the critical load, the probes' motion, the force and the charge."""
        if result.reason != reference.reason:
            return np.inf
        if reference.status == "unstable":
            return abs(result.critical_voltage / reference.critical_voltage - 1)
        names = [f"probe_{name}_{axis}" for name in self.probes for axis in "xy"]
        ours, theirs = (np.array([each.curves[name] for name in names]).T for each in (result, reference))
        moved = reference.fields.displacement
        errors = [
            np.linalg.norm((ours - theirs).reshape(2, -1, 2), axis=2).max()
            / np.linalg.norm(moved, axis=2).max(),
            np.linalg.norm(np.diff(ours - theirs, axis=0).reshape(-1, 2), axis=1).max()
            / np.linalg.norm(moved - moved[0], axis=2).max(),
        ]
        for name in ["charge" if self.voltage else "force"]:
            errors.append(abs(result.curves[name][-1] / reference.curves[name][-1] / self.share - 1))
        return float(max(errors))


def rectangles(*boxes):
    lines = [f"Rectangle({i}) = {{{x}, {y}, 0, {dx}, {dy}}};" for i, (x, y, dx, dy) in enumerate(boxes, 1)]
    return "\n".join([*lines, "Coherence;"])


def device(seed):
    rng = np.random.default_rng([seed, 7])

    def between(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    kind, is_solid, mu = KINDS[seed % 6], bool(seed // 6 % 2), between(20, 500)
    material = MATERIALS["elastic"].replace(mu1=mu, density=0)
    if kind in ("pad", "holed block") and rng.random() < 0.3:
        material = MATERIALS["vhb4910"].replace(density=0)
    common, t = (kind, is_solid, material), between(0.05, 0.5)
    scale = t * np.sqrt(mu / (EPS0 * material.eps_eq))  # the voltage whose Maxwell stress is mu
    faces = {"lower": {"y": 0}, "upper": {"y": t}}
    if kind == "unimorph":
        length, backing = t * between(20, 200), t * between(0.1, 1)
        return Device(
            *common, rectangles((0, -backing, length, backing), (0, 0, length, t)), length * between(0.1, 0.3),
            {"root": 0}, faces | {"backing": {"y": (-backing, 0)}},
            {"clamp": held("root", x=0, y=0), **electrodes()}, {"tip": (length, 0), "middle": (length / 2, 0)},
            voltage=scale * np.sqrt(min(0.2, between(0.5, 4) * t / length)),
            others={"materials": {"backing": {"mu1": mu * between(1, 1000)}}},
        )  # fmt: skip
    if kind == "column":
        length = t * between(20, 200)
        return Device(
            *common, rectangles((0, 0, length, t)), length * between(0.1, 0.3), {"left": 0, "right": length}, faces,
            {"left": held("left", x=0, y=0), "right": held("right", x=0, y=0), **electrodes()},
            {"middle": (length / 2, t / 2)}, voltage=scale * np.pi * t / length * np.sqrt(4 / 3) * between(1.1, 2),
        )  # fmt: skip
    if kind == "pad":
        height = between(1, 5)
        radius = height * between(0.7, 5)
        return Device(
            *common, rectangles((0, 0, radius, height)), None, {}, {"lower": {"y": 0}, "upper": {"y": height}},
            {"base": held("lower", x=0, y=0), "plate": held("upper", x=0, y=height, follows="stretch")},
            {"rim": (radius, height / 2), "inside": (radius / 2, height / 2)},
            stretch=1 + rng.choice([-0.3, 1]) * between(0.03, 0.15) * min(1, height / radius),
            converged=GRADED % {"along": 41, "across": 21, "crowding": 0.1},
        )  # fmt: skip
    if kind == "holed block":
        width = between(5, 20)
        height, radius = width * between(0.8, 2), width * between(0.1, 0.3)
        x, y = width * between(0.45, 0.55), height * between(0.45, 0.55)
        section = rectangles((0, 0, width, height)) + f"\nDisk(2) = {{{x}, {y}, 0, {radius}}};\n"
        return Device(
            *common, section + "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }",
            width * between(0.2, 0.6), {}, {"lower": {"y": 0}, "upper": {"y": height}},
            {"base": held("lower", x=0, y=0), "grip": held("upper", x=0, y=height, follows="stretch")},
            {"side": (width, y), "beside": (x + 1.05 * radius, y), "above": (x, y + 1.05 * radius)},
            stretch=1 + between(0.05, 0.5),
            converged=f"Field[1] = Distance; Field[1].PointsList = {{Point{{:}}}}; Field[2] = MathEval;\n"
            f'Field[2].F = "Min({width / 30}, {width / 1000} + F1 / 3)"; Background Field = 2;\n'
            "Mesh.MeshSizeFromCurvature = 60; Mesh.ElementOrder = 2;\n",
        )  # fmt: skip
    radius, prestretch = t * between(20, 200), between(1.3, 3)
    inner, stretches = (
        radius * between(0.25, 0.55),
        {"prestretch": {"film": (prestretch, prestretch**-2, prestretch)}},
    )
    film, voltage = {"film": {"y": (0, t)}}, scale * prestretch * between(0.25, 0.45)
    if kind == "disc":
        return Device(
            *common, rectangles((0, 0, inner, t), (inner, 0, radius - inner, t)), None, {"ring": radius},
            film | {name: face | {"x": (0, inner)} for name, face in faces.items()},
            {"clamp": held("ring", x=0, y=0), **electrodes()}, {"edge": (inner, t / 2), "within": (inner / 2, t / 2)},
            voltage=voltage, others=stretches, converged=GRADED % {"along": 41, "across": 9, "crowding": 0.05},
        )  # fmt: skip
    pull = 2 * np.pi * inner * t * mu * prestretch**2 * between(0.15, 0.5)
    hub = {"kind": "rigid", "group": "hub", "axis": "y", "force": pull, "relaxed": True}
    return Device(
        *common, rectangles((inner, 0, radius - inner, t)), None, {"ring": radius, "hub": inner}, film | faces,
        {"clamp": held("ring", x=0, y=0), "hub": hub, **electrodes()},
        {"hub": (inner * 1.02, t / 2), "between": ((inner + radius) / 2, t / 2)}, voltage=voltage, others=stretches,
    )  # fmt: skip
