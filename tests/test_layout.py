"""The rules of docs/architecture.md: imports run one way, folders stay small, and dependencies are real."""

import ast
import re
import sys
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from dielast.cli.main import main

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
# Within each package, a part may import only the parts in earlier groups. `|` separates the groups.
LAYERS = {
    "": "conf | simulate | datasets | report | surrogates calibration studies | cli",
    "simulate": "errors parallel channels compilation | result cache paths | jit settings endings differences"
    " | constitutive integration | readers | mesh | cases | point fe | run",
    "simulate.cases": "history | loading solvers | files interfaces | specimens | case | config | variables",
    "simulate.fe": "kernels | discretisation | terms | problems linear | equilibrium | stepping"
    " | notes paper watches | run | refinement",
    "datasets": "errors progress staging volumes | storage | reading clusters | sweeps exports merging",
    "surrogates": "libraries data | arguments intervals networks protocol | cautions solver storage"
    " | predictions | model | near_limit deployment training evaluation control",
}
ONLY_IN = {"torch": "surrogates", "dolfinx": "simulate.fe", "petsc4py": "simulate.fe", "hydra": "cli"}
EXTRAS = PROJECT["project"]["optional-dependencies"]
WHEEL, WITH_DOLFINX = "dolfinx-solver-real", ("basix", "dolfinx", "mpi4py", "petsc4py", "ufl")
# The names on PyPI, where they differ from those of the modules and of conda-forge's packages.
DISTRIBUTIONS = {"hydra": "hydra-core", "ruamel": "ruamel.yaml", "vtkmodules": "vtk", "yaml": "pyyaml"}
FROM_CONDA = {
    "dask-core": "dask",
    "matplotlib-base": "matplotlib",
    "python-gmsh": "gmsh",
    "pytorch-cpu": "torch",
    "vtk-base": "vtk",
}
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


def requirements(lines):
    """The version bounds by normalised name, of lines in pip's or conda's form."""
    found = (re.match(r"([\w.-]+)([^;]*)", line).groups() for line in lines)
    return {re.sub("[_.]", "-", name.lower()): bounds for name, bounds in found}


def libraries_of(paths):
    """The distributions that these files import, without those that come with DOLFINx."""
    modules = {name.partition(".")[0] for path in paths for name in imports_of(path)}
    modules -= {*sys.stdlib_module_names, *WITH_DOLFINX, "dielast", "hydra_plugins"}
    return set(requirements(DISTRIBUTIONS.get(module, module) for module in modules))


def test_the_dependencies_are_the_libraries_that_are_imported():
    imported = libraries_of([*SOURCES.values(), *(ROOT / "hydra_plugins").rglob("*.py")])
    optional = requirements(line for name, lines in EXTRAS.items() if name != "dev" for line in lines)
    indirect = {WHEEL, "cryptography"}  # dask makes a cluster's credentials with it
    assert imported == {*requirements(PROJECT["project"]["dependencies"]), *optional} - indirect


def test_the_dependencies_of_the_tests_are_declared():
    paths = list((ROOT / "tests").rglob("*.py"))
    scripts = requirements(path.stem for path in paths)
    assert libraries_of(paths) <= {
        *requirements(PROJECT["project"]["dependencies"] + EXTRAS["dev"]),
        *scripts,
    }


def test_the_conda_environment_has_the_same_dependencies():
    *lines, by_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {
        FROM_CONDA.get(name, name): bounds for name, bounds in requirements(lines + by_pip["pip"]).items()
    }
    declared = requirements(PROJECT["project"]["dependencies"] + EXTRAS["dev"])
    assert declared.pop(WHEEL) == f"={listed.pop('fenics-dolfinx')}.*"
    only_conda = {"python", "pip", "setuptools", "mpich", "petsc"}
    only_pip = {"build", "mypy", "ruff"}
    assert {name: listed[name] for name in listed.keys() - only_conda} == {
        name: declared[name] for name in declared.keys() - only_pip
    }


def test_every_dependency_has_a_lower_bound():
    lines = PROJECT["project"]["dependencies"] + [line for each in EXTRAS.values() for line in each]
    bounds = requirements(lines)
    assert [name for name in bounds if not bounds[name].startswith(">=")] == [WHEEL]
    assert all(requirements([line]).items() <= bounds.items() for line in lines), "one name has two bounds"


def test_the_version_is_that_of_the_changelog_and_has_risen(capsys):
    versions = re.findall(r"^## (.+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)
    assert main(["--version"]) == 0 and capsys.readouterr().out == f"dielast {versions[0]}\n"
    numbers = [tuple(map(int, version.split("."))) for version in versions]
    assert numbers == sorted(set(numbers), reverse=True)
