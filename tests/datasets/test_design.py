from collections import Counter
from importlib.resources import files

import numpy as np
import pytest
import yaml

from dielast.datasets import Design
from dielast.simulate import NITRILE, VHB4910, Block, Case, InputError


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


def test_the_sequence_is_the_one_that_stored_datasets_were_drawn_from():
    # If this changes, as with a new SciPy, `generate` no longer resumes earlier datasets.
    drawn = [(case.loading.kind, case.loading.peak, case.material.mu1) for case in Design(cases=2).sample()]
    assert drawn == [("relaxation", 2.31495, 13.7732), ("random", 1.71037, 10.5603)]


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
