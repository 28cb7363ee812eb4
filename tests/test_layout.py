"""The rules of docs/architecture.md: imports run one way, folders stay small, and dependencies are real."""

import ast
import re
import sys
import tomllib
from collections import defaultdict
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
# Within each package, a part may import only the parts in earlier groups. `|` separates the groups.
LAYERS = {
    "": "conf | simulate | datasets | report | surrogates calibration studies | cli",
    "simulate": "errors parallel result | cache | jit settings endings | constitutive integration | readers"
    " | mesh | cases | point fe | run",
    "simulate.cases": "loading solvers | files interfaces | specimens | case | config",
    "simulate.fe": "kernels | discretisation | terms | problems | equilibrium | stepping"
    " | notes paper watches | run",
    "datasets": "errors progress staging | storage | clusters | sweeps exports",
    "surrogates": "libraries data | networks intervals | storage | model | training evaluation control",
}
ONLY_IN = {"torch": "surrogates", "dolfinx": "simulate.fe", "petsc4py": "simulate.fe", "hydra": "cli"}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in LAYERS[""].replace("|", "").split()
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(path):
    """The dotted names that a file imports, also inside its functions."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(name, package):
    prefix = f"{package}." if package else ""
    return name.removeprefix(prefix).partition(".")[0] if name.startswith(prefix) else None


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    levels = {part: level for level, group in enumerate(LAYERS[package].split("|")) for part in group.split()}
    for module, path in SOURCES.items():
        if (own := part_of(module, package)) in (None, "__init__"):
            continue
        assert own in levels, f"{module} has no place in LAYERS"
        for name in imports_of(path):
            other = part_of(name.removeprefix("dielast."), package) if name.startswith("dielast.") else None
            assert other in (None, own) or levels.get(other, len(levels)) < levels[own], (
                f"{module} imports {name}"
            )


def test_heavy_libraries_stay_in_their_packages():
    for module, path in SOURCES.items():
        for name in imports_of(path):
            assert module.startswith(ONLY_IN.get(name.partition(".")[0], "")), f"{module} imports {name}"


def test_no_folder_holds_more_than_a_dozen_modules():
    for folder in {path.parent for path in [*SOURCES.values(), *(ROOT / "tests").rglob("*.py")]}:
        assert len([path for path in folder.glob("*.py") if path.name != "__init__.py"]) <= 12, folder


def test_no_two_public_classes_share_a_name():
    homes = defaultdict(list)
    for module, path in SOURCES.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_every_package_is_installed():
    found = {
        f"dielast.{module.removesuffix('.__init__')}" for module in SOURCES if module.endswith("__init__")
    }
    assert found == {
        name for name in PROJECT["tool"]["setuptools"]["packages"] if name.startswith("dielast.")
    }


def test_every_dependency_is_imported():
    libraries = {name.partition(".")[0] for path in SOURCES.values() for name in imports_of(path)}
    providers = packages_distributions()
    used = {
        re.sub("[_.]", "-", distribution.lower())
        for library in libraries - sys.stdlib_module_names
        for distribution in providers.get(library, ())
    }
    assert {re.match(r"[\w-]+", line)[0] for line in PROJECT["project"]["dependencies"]} <= used
