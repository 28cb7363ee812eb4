"""Models as releases wrote them. Each `answers.json` has what its release answered."""

import json
from pathlib import Path

import numpy as np
import pytest

from dielast.surrogates import load_model
from dielast.surrogates.networks.range_watch import OUTSIDE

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
    assert model.description.format_version == version
    assert model.domain.lead == ("force" if version == 1 else "deflection")
    found = model.curves(time, stretch, voltage, numbers)
    found |= model.fields(time, stretch, voltage, points, numbers) if kind == "deeponet" else {}
    state, rows = model.start(numbers), []
    for row in zip(np.diff(time, prepend=0).tolist(), voltage, stretch, strict=True):
        state, outputs = model.step(state, *row)
        rows.append(outputs)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-5 * np.abs(values).max())
    np.testing.assert_allclose([each["charge"].item() for each in rows], expected["charge"], 1e-4)


def test_a_model_that_stored_its_ranges_in_kilovolts_scales_its_highest_voltage(cone):
    # The shipped model learned from the same cases, and stored their scaled ranges.
    assert cone.domain.seen_range("voltage")[1] == pytest.approx(
        load_model("cone-node").domain.seen_range("voltage")[1]
    )
    state = cone.start({"specimen.thickness": [0.5, 1], "specimen.prestretch": [4, 2]})
    assert cone.step(state, 10, 5)[1]["outside"].tolist() == [OUTSIDE["value"], 0]
