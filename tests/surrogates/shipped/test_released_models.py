"""Models as releases wrote them. Each `answers.json` has what its release answered."""

import json
from pathlib import Path

import numpy as np
import pytest

from dielast.surrogates import ExtrapolationWarning, load_model
from dielast.surrogates.data.inputs import SCALED
from dielast.surrogates.data.recovery import with_scaled_ranges

TESTS = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def cone():
    """Its file has the ranges of the voltage only in kV."""
    return load_model(TESTS / "format2/node")


@pytest.mark.parametrize(
    ("version", "kind"), [(1, "node"), (1, "deeponet"), (1, "sheet"), (2, "node"), (3, "node")]
)
def test_a_released_model_gives_the_answers_that_it_gave(version, kind, cone):
    folder = TESTS / f"format{version}" / kind
    expected = json.loads((folder / "answers.json").read_text())
    model, (time, stretch, voltage, points, numbers) = (
        cone if version == 2 else load_model(folder),
        expected.pop("inputs"),
    )
    assert model._description.format_version == version
    found = model.curves(time, stretch, voltage, numbers)
    found |= model.fields(time, stretch, voltage, points, numbers) if kind == "deeponet" else {}
    state, rows = model.start(numbers), []
    for row in zip(np.diff(time, prepend=0).tolist(), voltage, stretch, strict=True):
        state, outputs = model.step(state, *row)
        rows.append(outputs)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-5 * np.abs(values).max())
    np.testing.assert_allclose([each["charge"].item() for each in rows], expected["charge"], 1e-4)


def test_a_model_that_stored_its_ranges_in_kilovolts_gets_the_scaled_ones(cone):
    # The shipped model learned from the same cases, and stored their scaled ranges.
    stored, ranges = load_model("cone-node")._domain.history_ranges, cone._domain.history_ranges
    for name in SCALED.values():
        assert ranges[name] == pytest.approx(stored[name], rel=1e-3)
    with pytest.warns(ExtrapolationWarning, match="voltage is 0.8 kV"):
        cone.curves([0, 2], 1, [0, 0.8], {"specimen.prestretch": 2})
    earlier = cone._domain.replace(history_ranges={k: ranges[k] for k in ranges.keys() - SCALED.values()})
    widest = with_scaled_ranges(earlier, None, cone._description.data.train).history_ranges
    for name in SCALED.values():
        assert 0 < widest[name][0] < ranges[name][0] and ranges[name][1] <= widest[name][1]
    assert widest["scaled voltage"][1] == ranges["voltage"][1]
