"""Ids that a release has given out. Stored datasets and models refer to them, so they must never change."""

from pathlib import Path

import pytest

from dielast.datasets.storage.record import split_of
from dielast.simulate import (
    NITRILE,
    Block,
    Case,
    Cycle,
    Mesh,
    Paper,
    Point,
    Random,
    Relaxation,
    Sheet,
    Sine,
    Table,
)
from dielast.simulate.settings import added

BILAYER = {"kind": "mesh", "setup": Path(__file__).parents[3] / "examples/bilayer/setup.yaml"}
# Commit 503bfa0 computed these.
RELEASED = {
    "377db0bf2119bb4d 40c841a5c49821d4 train": Case(),
    "92defd968db71a75 f83a77f6a6c4fd06 train": Case(
        material=NITRILE, specimen=Block(mode="pure_shear"), loading=Relaxation(), solver=Paper()
    ),
    "4862f4ccc2253e36 92abcc411801027c train": Case(specimen=Sheet(), loading=Random(seed=3)),
    "58e1dbfe489abed6 64b3f9dbebe12bf7 test": Case(specimen=Point(control="force", force=1), loading=Sine()),
    "a7b08b90f1108b6e 81b9440da3f13ab5 train": Case(loading=Table.from_arrays([0, 1, 5], [1, 1.5, 1.2], 2)),
    "3027458da0829fcd 2fd6f0f0b382d37d train": Case(specimen=Mesh.from_config(BILAYER)),
    "825de8351c44b287 2aaf95abb963e392 train": Case(
        specimen=Mesh.from_config(BILAYER | {"materials": {"passive": {"base": "nitrile"}}})
    ),
}


@pytest.mark.parametrize(("expected", "case"), RELEASED.items(), ids=list(RELEASED))
def test_a_released_case_keeps_its_ids_and_its_split(expected, case):
    assert f"{case.id} {case.physics_id} {split_of(case.physics_id)}" == expected


def test_an_added_key_enters_the_id_only_away_from_its_default():
    class LaterCycle(Cycle):
        pause: float = added(0.0)

    class LaterCase(Case):
        loading: LaterCycle = LaterCycle()

    assert LaterCase().config() == LaterCase(loading=LaterCycle(pause=0)).config() == Case().config()
    paused = LaterCase(loading=LaterCycle(pause=2))
    assert paused.config()["loading"]["pause"] == 2
    assert paused.id != Case().id and paused.physics_id != Case().physics_id
