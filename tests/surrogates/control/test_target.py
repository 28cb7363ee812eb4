"""Targets, which are found by the names of a model's curves."""

from types import SimpleNamespace

import pytest

from dielast.simulate import InputError
from dielast.simulate.channels import COMMON_LOADS
from dielast.surrogates.control.settings import ControlSettings
from dielast.surrogates.control.target import read_target

UNITS = {"travel_hub": "mm", "travel_m": "mm", "force": "mN", "force_top_z": "mN", "charge_top": "nC"}


@pytest.fixture
def read(tmp_path):
    outputs = {name: SimpleNamespace(unit=unit, scale=1, rest=0) for name, unit in UNITS.items()}
    domain = SimpleNamespace(outputs=outputs, loads=COMMON_LOADS, applied=COMMON_LOADS)

    def target(header, value, **options):
        (tmp_path / "target.csv").write_text(f"time,stretch,{header}\n0,1,0\n3,2,{value}\n")
        return read_target(tmp_path / "target.csv", domain, ControlSettings(), options)

    return target


@pytest.mark.parametrize(
    ("header", "value", "options", "name"),
    [
        *((name, 0.3, {}, name) for name in UNITS),
        ("Travel_Hub (um)", 300, {}, "travel_hub"),
        ("travel_hub", 300, {"units": {"travel_hub": "um"}}, "travel_hub"),
        ("charge_top (pC)", 300, {}, "charge_top"),
        ("Laser (mm)", 0.3, {"columns": {"travel_hub": "Laser"}}, "travel_hub"),
    ],
)
def test_a_curves_own_name_is_a_header(read, header, value, options, name):
    target = read(header, value, **options)
    assert (target.name, target.loads["stretch"].tolist()) == (name, [1, 2])
    assert target.values == pytest.approx([0, 0.3])


def test_what_would_be_misread_or_ignored_is_refused(read):
    with pytest.raises(InputError, match="the force has no unit"):
        read("Load", 0.3, columns={"force": "Load"})
    with pytest.raises(InputError, match="smooth"):
        read("force", 0.3, smooth=1)
