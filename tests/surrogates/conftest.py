import pytest
import torch

from dielast.datasets import Design
from dielast.datasets.sweeps.run import Policy, solve_here
from dielast.simulate import Adaptive, Case, Sheet
from dielast.surrogates import DeepONetSettings, NodeSettings, load_model, train
from dielast.surrogates.deployment import LEAST_TORCH


@pytest.fixture
def exporter():
    if torch.__version__ < LEAST_TORCH:
        pytest.skip(f"deploy needs torch {LEAST_TORCH}")


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Solves cases into a new dataset, or into `path`."""

    def fill(cases, path=None):
        path = path or tmp_path_factory.mktemp("data") / "cases.zarr"
        for case in cases:
            solve_here(case, path, Policy())
        return path

    return fill


@pytest.fixture(scope="session")
def sheets(store):
    base = Case(specimen=Sheet(cells=(2, 2, 1)), solver=Adaptive(samples=31, frames=6))
    design = Design(cases=40, peak=(1.2, 1.6), duration=(30.0, 80.0), factors={"mu1": (0.7, 1.3)}, base=base)
    return store(design.sample())


@pytest.fixture(scope="session")
def trained(sheets, tmp_path_factory):
    """Folders of two small models, by kind."""
    folder = tmp_path_factory.mktemp("models")
    settings = (
        NodeSettings(steps=60, width=32, learning_rate=0.02),
        DeepONetSettings(steps=120, width=32, basis=8, learning_rate=0.02),
    )
    for each in settings:
        train(sheets, folder / each.kind, each)
    return {each.kind: folder / each.kind for each in settings}


@pytest.fixture(scope="session")
def node():
    return load_model("vhb4910-node")


@pytest.fixture(scope="session")
def deeponet():
    return load_model("vhb4910-deeponet")


@pytest.fixture(scope="session", params=["node", "deeponet"])
def shipped(request):
    return request.getfixturevalue(request.param)
