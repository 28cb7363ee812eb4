from pathlib import Path

import numpy as np
import pytest
import yaml


@pytest.fixture
def tests_file(tmp_path, write_tests):
    return lambda *tests: write_tests(tmp_path, *tests)


@pytest.fixture(scope="session")
def write_tests():
    """Writes a list of tests. A `file` that is a dictionary of columns is written as a table."""

    def write(folder, *tests):
        listed = []
        for number, test in enumerate(tests):
            file = test["file"]
            if isinstance(file, dict):
                table = np.column_stack(np.broadcast_arrays(*file.values()))
                np.savetxt(folder / f"{number}.csv", table, delimiter=",", header=",".join(file), comments="")
                file = f"{number}.csv"
            listed.append(test | {"file": str(file)})
        (folder / "tests.yaml").write_text(yaml.safe_dump({"tests": listed}))
        return folder / "tests.yaml"

    return write


@pytest.fixture
def reference():
    """Reads a curve of VHB 4910 that another code computed."""
    folder = Path(__file__).parents[1] / "reference"
    return lambda name: np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)


@pytest.fixture
def lab():
    folder = Path(__file__).resolve().parents[3] / "shared" / "lab"
    if not folder.is_dir():
        pytest.skip("the measured curves are third-party, and are not in ../shared/lab")
    return folder
