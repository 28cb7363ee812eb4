from importlib.resources import files

import numpy as np
import pytest
import yaml

from dielast.simulate import (
    ELASTIC,
    NITRILE,
    VHB4910,
    VHB4910_3BRANCH,
    Adaptive,
    Block,
    Case,
    Circular,
    Cone,
    Cycle,
    Diaphragm,
    InputError,
    Material,
    Paper,
    Point,
    Pulses,
    Random,
    Relaxation,
    Sheet,
    Sine,
    Table,
)
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.integration.breakpoints import find_breakpoints


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "material/vhb4910": VHB4910,
        "material/nitrile": NITRILE,
        "material/elastic": ELASTIC,
        "material/vhb4910_3branch": VHB4910_3BRANCH,
        **{f"specimen/{kind().kind}": kind() for kind in (Point, Block, Sheet, Circular, Cone, Diaphragm)},
        **{f"loading/{kind().kind}": kind() for kind in (Cycle, Relaxation, Pulses, Sine, Random)},
        **{f"solver/{kind().kind}": kind() for kind in (Adaptive, Paper)},
    }.items(),
)
def test_python_and_the_command_line_have_the_same_defaults(name, expected):
    values = yaml.safe_load((files("dielast.conf") / f"{name}.yaml").read_text())
    assert list(values) == list(type(expected).model_fields) or not name.startswith("material")
    assert (
        values.keys() == type(expected).model_fields.keys() - {"channels"}
        and expected.parse(values) == expected
    )


def test_an_id_follows_what_determines_the_result():
    assert Case(loading=Cycle(peak=2, voltage=-0.0)).id == Case(loading=Cycle(peak=2.0)).id
    assert (
        Case(material=VHB4910.replace(kappa=VHB4910.bulk_modulus), solver=Adaptive(tolerance=1e-6)).id
        == Case().id
    )
    tables = [Table.from_arrays([0, 1], [1, stretch]) for stretch in (2, 2.001)]
    others = [
        Case(),
        Case(solver=Paper()),
        Case(specimen=Block()),
        *(Case(loading=table) for table in tables),
    ]
    assert len({case.id for case in others}) == len(others)
    assert (
        Case(specimen=Sheet(cells=(2, 2, 1)), solver=Paper()).physics_id == Case(specimen=Sheet()).physics_id
    )


def test_the_order_of_branches_does_not_matter_and_a_material_stays_hashable():
    a, b = {"nu": 1, "tau": 2}, {"nu": 3, "tau": 4, "beta": 1}
    first, second = (
        Material(mu1=5, branches=each) for each in ({"a": a, "b": b}, {"b": b, "c": None, "a": a})
    )
    assert len({Case(material=first), Case(material=second)}) == 1
    assert Case(material=first).id == Case(material=second).id != Case(material=Material(mu1=5)).id
    assert first.viscous_branches == second.viscous_branches
    assert case_from_config(Case(material=first).config()).id == Case(material=first).id


def test_a_case_comes_back_from_its_configuration():
    case = Case(specimen=Sheet(prestretch=1.5), loading=Random(seed=3))
    assert case_from_config(case.config()).id == case.id


@pytest.mark.parametrize(
    ("group", "changes", "message"),
    [
        ("material", {"mu1": -1}, "material.mu1=-1: should be greater than 0"),
        ("material", {"mu1": float("nan")}, "material.mu1=nan: should be a finite number"),
        ("material", {"mu1": True}, "material.mu1=True"),
        ("material", {"mu3": 1}, "material.mu3 is not a known key"),
        ("material", {"zeta": None}, "also give zeta"),
        ("material", {"eps_neq": 1.0}, "eps_neq <= n_k <= 0"),
        ("material", {"alpha2": None}, "also give alpha2, or leave out mu2"),
        ("material", {"k1": None, "k2": None}, "also give k1, k2"),
        ("material", {"eps_eq": None}, "also give eps_eq"),
        ("material", {"jm": 50, "alpha1": 2}, "jm needs alpha1=1"),
        ("material", {"jm": 1.9}, "prescribes I1 - 3 = 2, which Gent's limit material.jm=1.9"),
        ("material", {"branches": {"a": {"nu": 1}}}, "material.branches.a.tau is missing"),
        ("material", {"branches": {"a.b": {"nu": 1, "tau": 1}}}, "material.branches.a.b"),
        ("material", {"mu1": "12"}, "remove the quotes"),
        ("specimen", {"control": "force"}, "the loading must keep it at 1"),
        ("specimen", {"force": 1.0}, "needs control=force"),
        ("loading", {"rate": 0}, "loading.rate=0"),
        ("loading", {"peak": 1}, "takes no time"),
        ("loading", {"rate": 1e-320}, "finite"),
        ("solver", {"tolerance": 1}, "solver.tolerance=1"),
    ],
)
def test_bad_input_names_its_key(group, changes, message):
    config = Case().config()
    config[group] |= changes
    with pytest.raises(InputError, match=message):
        case_from_config(config)


def test_a_rise_that_rounding_would_swallow_is_refused():
    with pytest.raises(ValueError, match="too short"):
        Relaxation(voltage=1, rise=1e-18)


def test_a_voltage_on_nitrile_says_which_parameters_to_give():
    with pytest.raises(InputError, match=r"no permittivity: give material\.eps_eq"):
        Case.parse({"material": NITRILE, "loading": Cycle(voltage=1)})


@pytest.mark.parametrize("seed", range(20))
def test_a_random_history_keeps_its_limits(seed):
    rows = Random(seed=seed, peak=2.5, rate=0.03, voltage=5, duration=300).history()
    assert rows.time[-1] == pytest.approx(300)
    assert (rows.stretch >= 1 + (np.maximum.accumulate(rows.stretch) - 1) / 3 - 1e-12).all()
    assert 1 < rows.stretch.max() <= 2.5
    assert np.abs(np.diff(rows.stretch) / np.diff(rows.time)).max() <= 0.03 + 1e-12
    assert 0 <= rows.voltage.min() <= rows.voltage.max() <= 5


def test_corners_are_found_through_rounding_and_none_is_missed():
    time = np.linspace(0, 200, 20_001)
    triangle = np.abs((time + 1) % 2 - 1)
    corners = find_breakpoints(time, np.round(triangle + 1e-6 * np.sin(1e3 * time), 6)[None], 1e-3)
    assert set(range(0, 20_001, 100)) <= set(corners)
    assert len(corners) < 220
