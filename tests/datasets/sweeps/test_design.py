import hashlib
import json
from collections import Counter
from importlib.resources import files
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import yaml

from dielast.datasets import Design
from dielast.datasets.sweeps.sampling import unit_points
from dielast.simulate import (
    ELASTIC,
    NITRILE,
    VHB4910,
    VHB4910_3BRANCH,
    Block,
    Case,
    Cone,
    InputError,
    Mesh,
    Pulses,
    Sheet,
)
from dielast.simulate.cases.specimens import SPECIMENS


def packaged(name):
    return Design.parse(yaml.safe_load((files("dielast.conf") / "design" / f"{name}.yaml").read_text()))


def assert_fills(values, lowest, highest):
    margin = 0.04 * (highest - lowest)
    assert lowest <= min(values) < lowest + margin and highest - margin < max(values) <= highest


@pytest.mark.parametrize(
    ("name", "count", "peak", "voltage", "prestretch", "longest", "varied"),
    [
        ("study", 1200, 2.5, 5, 1, 300, {"mu1", "nu2", "eta0", "k1", "m_k", "eps_eq"}),
        ("demo", 160, 2.0, 4, 1.5, 150, {"mu1", "nu2", "eta0", "eps_eq"}),
    ],
)
def test_a_packaged_design_fills_its_ranges(name, count, peak, voltage, prestretch, longest, varied):
    cases = list(packaged(name).sample())
    assert len({case.id for case in cases}) == count
    kinds = Counter(case.loading.kind for case in cases)
    assert all(abs(kinds[kind] - count / 3) < 3 for kind in ("cycle", "relaxation", "random"))
    assert_fills([case.loading.peak for case in cases], 1.2, peak)
    assert_fills([case.loading.voltage for case in cases], 0, voltage)
    assert_fills([case.specimen.prestretch for case in cases], prestretch, 2)
    rates = [case.loading.rate for case in cases]
    assert_fills(rates, 0.01, 0.1)
    assert np.median(rates) == pytest.approx(0.1**1.5, rel=0.05)
    assert {case.loading.cycles for case in cases if case.loading.kind == "cycle"} == {1, 2, 3}
    assert {case.loading.segments for case in cases if case.loading.kind == "random"} == set(range(3, 9))
    assert {key for case in cases for key, value in case.material if value != getattr(VHB4910, key)} == varied
    assert_fills([case.material.mu1 / 13.54 for case in cases], 0.7, 1.3)
    assert_fills([case.material.eta0 / 7014 for case in cases], 0.5, 2)
    for history in (case.loading.history() for case in cases):
        assert history.time[-1] <= longest
        assert (history.stretch >= 1 + (np.maximum.accumulate(history.stretch) - 1) / 3).all()


def test_the_python_default_is_the_study():
    assert Design() == packaged("study")


def test_more_cases_keep_the_earlier_ones_and_another_seed_shares_none():
    few, many, other = (
        [case.id for case in design.sample()]
        for design in (Design(cases=37), Design(cases=300), Design(cases=300, seed=1))
    )
    assert many[:37] == few and not set(many) & set(other)


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


FIRST_KEYS = "mu1 mu2 alpha1 alpha2 nu1 nu2 beta1 beta2 eta0 eta_inf gamma1 gamma2 k1 k2"
FIRST_KEYS += " eps_eq m_k eps_neq n_k zeta kappa"
EVERY_FACTOR = Design(cases=50, seed=7, factors=dict.fromkeys(FIRST_KEYS.split(), (0.99, 1.01)), base=Case())


@pytest.mark.parametrize(
    ("design", "ids", "settings"),
    [
        (packaged("study"), "cb3061edf90d55a7", "bfa5125b4754834f"),
        (
            packaged("demo").replace(base=Case(specimen=Sheet(cells=(6, 5, 1)))),
            "cf4be19350f840d7",
            "1b22eb1334ad5f15",
        ),
        (EVERY_FACTOR, "f926cae7e105c614", "effe3f88ba98f934"),
    ],
    ids=["study", "demo", "every factor"],
)
def test_a_released_design_draws_the_cases_that_it_drew(design, ids, settings):
    # Commit 503bfa0 computed these. If they change, as with a new SciPy, `generate` no longer resumes a dataset.
    assert digest(" ".join(case.id for case in design.sample())) == ids
    assert digest(json.dumps(design.settings(), sort_keys=True)) == settings


def test_further_quantities_move_no_released_one_and_are_independent_of_them():
    plain, wider = (list(islice(unit_points(3, names), 512)) for names in ((), ("radius", "bias", "mu1")))
    assert [{name: point[name] for name in plain[0]} for point in wider] == plain
    table = np.array([list(point.values()) for point in wider])
    assert table.shape[1] == len(plain[0]) + 2
    for column in table.T[-2:]:
        assert np.histogram(column, 16, (0, 1))[0].tolist() == [32] * 16
        assert np.sort(np.abs(np.corrcoef(column, table.T)[0]))[-3] < 0.1  # the last two are its own


def test_a_design_is_centred_on_its_base_and_is_rebuilt_from_its_settings():
    base = Case(material=VHB4910.replace(mu1=100.0), specimen=Block(mode="pure_shear"))
    design = Design(cases=20, seed=3, base=base, factors={"mu1": (0.9, 1.1)})
    cases = list(design.sample())
    assert all(90 <= case.material.mu1 <= 110 and case.specimen == base.specimen for case in cases)
    rebuilt = Design.from_settings(design.settings(), cases=20)
    assert [case.id for case in rebuilt.sample()] == [case.id for case in cases]


def test_the_lowest_number_of_cycles_is_kept_by_raising_the_rate():
    for case in Design(cases=60, kinds=("cycle",), cycles=(5, 8)).sample():
        assert 5 <= case.loading.cycles <= 8 and case.loading.history().time[-1] <= 300


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"rate": [0.1, 0.01]}, "rate=.* must be .lowest, highest."),
        ({"factors": {"mu3": [1, 2]}}, "factors.mu3"),
        ({"cycles": [50, 60]}, "raise design.duration"),
        ({"base": Case(material=NITRILE)}, "design.voltage"),
        ({"factors": {"eps_eq": [0.1, 0.2]}}, "case 1 of the design: .*permittivity"),
    ],
)
def test_an_impossible_design_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        list(Design.parse(values, "design").sample())


def of_actuator(kind, **changes):
    values = yaml.safe_load((files("dielast.conf") / "design" / f"{kind}.yaml").read_text())
    del values["defaults"]
    base = Case(material=VHB4910_3BRANCH, specimen=SPECIMENS[kind](), loading=Pulses())
    return Design.parse(values | {"base": base} | changes)


@pytest.mark.parametrize(
    ("kind", "own", "pinned"),
    [
        ("circular", {"electrode": (5, 15)}, "573c02a0b1853bdd"),
        ("cone", {"hub": (5, 15), "bias": (250, 750)}, "75ba5b54f35a6525"),
        ("diaphragm", {"pressure": (0.2, 0.6)}, "4bfcdc8ccd7b3e6d"),
    ],
)
def test_the_design_of_an_actuator_fills_its_ranges_and_keeps_its_cases(kind, own, pinned):
    cases = list(of_actuator(kind, cases=300).sample())
    for key, limits in {"prestretch": (2, 4), "thickness": (0.5, 1), **own}.items():
        assert_fills([getattr(case.specimen, key) for case in cases], *limits)
    assert_fills([case.material.mu1 / VHB4910_3BRANCH.mu1 for case in cases], 0.7, 1.3)
    histories = [case.loading.history() for case in cases]
    assert_fills(np.log([history.time[-1] for history in histories]), np.log(9.99), np.log(300))
    assert all((history.stretch == 1).all() and history.voltage[0] == 0 for history in histories)
    assert {case.loading.kind for case in cases} == {"pulses", "random", "sine"}
    assert digest("".join(case.id for case in cases)) == pinned


def test_ranges_reach_any_number_and_leave_the_other_draws_alone():
    ranges = {"specimen.thickness": (0.5, 2), "material.eta_inf": (0.01, 100), "loading.hold": (5, 6)}
    for plain, case in zip(
        Design(cases=64).sample(), cases := list(Design(cases=64, ranges=ranges).sample()), strict=True
    ):
        assert case.specimen.replace(thickness=1) == plain.specimen
        assert case.material.replace(eta_inf=0.1) == plain.material
        assert (
            5 <= case.loading.hold <= 6
            if case.loading.kind == "relaxation"
            else case.loading == plain.loading
        )
    assert_fills([case.specimen.thickness for case in cases], 0.5, 2)
    assert_fills(np.log10([case.material.eta_inf for case in cases]), -2, 2)


def test_ranges_reach_a_branch_a_condition_and_a_volume():
    conditions = {"clamp": {"kind": "displacement", "group": "root", "x": 0, "y": 0, "z": 0}}
    conditions["live"] = {"kind": "potential", "group": "top_electrode", "value": 1}
    path = Path(__file__).parents[3] / "examples/bilayer/bilayer.msh"
    mesh = Mesh.from_file(path, conditions=conditions, materials={"passive": {"mu1": 27}})
    ranges = {"material": {"branches": {"b1": {"tau": (1, 2)}}}, "specimen.conditions.live.value": (0.2, 0.4)}
    ranges["specimen.materials.passive.mu1"] = (20, 40)
    design = Design(
        cases=32, kinds=["pulses"], ranges=ranges, base=Case(material=VHB4910_3BRANCH, specimen=mesh)
    )
    cases = list(design.sample())
    assert_fills([case.material.branches["b1"].tau for case in cases], 1, 2)
    assert_fills([case.specimen.conditions["live"].value for case in cases], 0.2, 0.4)
    assert_fills([case.specimen.materials["passive"]["mu1"] for case in cases], 20, 40)
    again = Design.from_settings(design.settings(), cases=32, mesh=path)
    assert [case.id for case in again.sample()] == [case.id for case in cases]
    with pytest.raises(InputError, match="is not the mesh of the design"):
        Design.from_settings(design.settings(), mesh=path.parents[1] / "circular_actuator/disc.msh")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ranges": {"specimen.thikness": (1, 2)}}, "ranges.specimen.thikness is not a number of this case"),
        ({"ranges": {"specimen.cells": (1, 2)}}, "ranges.specimen.cells is not a number"),
        ({"ranges": {"loading.rat": (1, 2)}}, "ranges.loading.rat is not a number"),
        ({"ranges": {"specimen.width": (2, 1)}}, "must be .lowest, highest."),
        ({"relative_voltage": (0, 1)}, "specimen=sheet has no scale of voltage"),
        ({"base": Case(specimen=Cone(), loading=Pulses())}, "use design=cone"),
    ],
)
def test_a_design_that_cannot_be_drawn_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Design.parse(changes)


@pytest.mark.parametrize(
    ("tau", "density", "said"),
    [
        (0.02, None, ["relaxes in 0.02 s", "0.1 s apart"]),
        (4000, None, ["at most 300 s"]),
        (1, None, []),
        (0.02, 1000, []),
    ],
)
def test_a_design_says_when_its_times_do_not_suit_the_material(tau, density, said):
    material = ELASTIC.replace(branches={"b1": {"nu": 100, "tau": tau}}, density=density)
    base = Case(material=material, specimen=Cone(), loading=Pulses())
    notes = Design(kinds=("pulses",), duration=(10, 300), factors={}, base=base).notes()
    assert len(notes) == bool(said) and all(words in notes[0] for words in said)


@pytest.mark.parametrize("specimen", [Cone(prestretch=3.0), Cone(prestretch=2.5), Sheet(prestretch=1.5)])
def test_a_given_prestretch_is_never_replaced_unasked(specimen):
    keys, base = {"cases": 8, "kinds": ["pulses"]}, Case(specimen=specimen, loading=Pulses())
    with pytest.raises(ValueError, match="prestretch=None to keep it"):
        Design(**keys, base=base)
    with pytest.raises(InputError, match="prestretch=None to keep it"):
        Design(**keys).replace(base=base)
    assert all(case.specimen == specimen for case in Design(**keys, base=base, prestretch=None).sample())
    assert all(
        case.specimen.prestretch >= 4 for case in Design(**keys, base=base, prestretch=(4, 5)).sample()
    )
