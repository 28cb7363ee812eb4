"""The manual's commands run and do what it says, its links lead somewhere, and its public names are the code's."""

import csv
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from dielast.datasets import open_dataset
from dielast.simulate import VHB4910

ROOT = Path(__file__).parents[1]
PUBLIC = ("simulate", "datasets", "surrogates", "calibration")
# Blocks that take many minutes, or that start the tests themselves, stand in ```console fences.
PAGES = os.environ.get("DIELAST_PAGES", "README.md docs/sweeps.md docs/datasets.md docs/api.md").split()
# An ```output fence has some of the lines that the block before it prints, with … for any text.
BLOCKS = re.compile(
    r"^```(sh|bash|python)\n((?:(?!^```).)*)^```\n(?:\n```output\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
DECIMAL = r"\d+\.\d+"


def stated(number):
    """A number of the manual: to one unit of its last digit, or to the tolerance of the finite elements."""
    return pytest.approx(float(number), abs=10.0 ** -len(number.partition(".")[2]), rel=1e-3)


def shows(shown, printed):
    """Whether each line of `shown` is printed. Decimals are compared as numbers, and the rest as text."""

    def is_printed(line):
        words = (re.escape(part).replace("…", ".*") for part in re.split(DECIMAL, line.strip()))
        pattern = "^ *" + r"(\d+\.?\d*)".join(words) + " *$"
        expected = [stated(number) for number in re.findall(DECIMAL, line)]
        matches = re.finditer(pattern, printed, re.MULTILINE)
        return any([float(number) for number in match.groups()] == expected for match in matches)

    return all(map(is_printed, shown.splitlines()))


def said(pattern, text):
    """The groups of `pattern` in a page, whose lines may break anywhere."""
    match = re.search(pattern, " ".join(text.split()))
    assert match, f"the page no longer says: {pattern}"
    return match.groups()


def results_of(path):
    dataset = open_dataset(path)
    return [(record.config, dataset.load(record.id)) for record in dataset.records]


def listed_files(text):
    table = text.split("| file | content |")[1].split("\n\n")[0]
    return {
        name
        for cell in re.findall(r"^\| (.*?) \|", table, re.MULTILINE)
        for name in re.findall("`(.*?)`", cell)
    }


def check_tutorial(text, folder):
    assert len(yaml.safe_load((folder / "out/fit/material.yaml").read_text())["branches"]) == 3
    (slack,) = said(r"At ([\d.]+) kV the film then loses its tension", text)
    results = {
        config["loading"].get("voltage"): result for config, result in results_of(folder / "out/first.zarr")
    }
    step = results.pop(None)
    for voltage, result in results.items():
        assert result.reason == ("loss_of_tension" if voltage == float(slack) else "completed")
        held = result.curves["actuation"][result.voltage == voltage]
        assert len(held) > 1 and (np.diff(held) > 0).all()
    percent, rise = map(float, said(r"an actuation of (\d+)% within (\d+) s", text))
    held = step.time >= rise
    np.testing.assert_allclose(100 * (step.curves["actuation"][held] - 1), percent, rtol=0.02)
    assert step.time[step.voltage.argmax()] <= rise and step.voltage[-1] < step.voltage.max()


def check_datasets(text, folder):
    (case,) = (path for path in (folder / "first.zarr/cases").iterdir() if path.is_dir())
    entries = [case, *case.rglob("*")]
    counts = sum(path.is_file() for path in entries), sum(path.is_dir() for path in entries)
    assert counts == tuple(map(int, said(r"with fields (\d+) files in (\d+) folders", text)))
    (header,) = said("a row for each case and time: `(.*?)`", text)
    assert (folder / "first.csv").read_text().startswith(header)
    assert (folder / "first.csv.README.md").exists() and list(folder.glob("first.cases/*.xdmf"))


def check_calibration(text, folder):
    assert listed_files(text) <= {path.name for path in (folder / "out/fit").iterdir()}
    assert yaml.safe_load((folder / "out/fit/material.yaml").read_text())["mu1"] == stated(str(VHB4910.mu1))


def check_control(text, folder):
    assert listed_files(text) == {path.name for path in (folder / "out/step").iterdir()}
    assert json.loads((folder / "out/step/metrics.json").read_text())["is_met"]


def check_studies(text, folder):
    def compare(name, pattern, columns):
        with (folder / f"out/sheet/{name}.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if all(row.values())]
        for row, shown in zip(rows, re.findall(pattern, text), strict=True):
            assert [float(row[key]) * scale for key, scale in columns.items()] == list(map(stated, shown))

    compare("summary", r"\| ([\d.]+) N \| (\d+)% \|", {"peak force (mN)": 1e-3, "error of homogeneity": 100})
    compare("convergence", r"\| ([\d.]+)% \| ([\d.]+)% \|", {"force error": 100, "charge error": 100})


# What a page says in words about the files that its commands leave.
CLAIMS = {
    "tutorial": check_tutorial,
    "datasets": check_datasets,
    "calibration": check_calibration,
    "control": check_control,
    "studies": check_studies,
}


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("2 cases: … 8988.6 mN", True),
        ("2 cases: … 9010.0 mN", False),
        ("3 cases: …", False),
        ("2 cases", False),
    ],
)
def test_a_wrong_output_is_noticed(shown, is_true):
    assert shows(shown, "done\n2 cases: peak force 8988.625 mN\n") == is_true


@pytest.mark.parametrize(
    "page", [page for pattern in PAGES for page in sorted(ROOT.glob(pattern))], ids=lambda page: page.name
)
def test_the_commands_of_a_page_do_what_it_says(page, tmp_path):
    manual = page.read_text()
    blocks = BLOCKS.findall(manual)
    assert manual.count("```output") == sum(bool(shown) for *_, shown in blocks)
    if not blocks:
        pytest.skip("the page has no commands")
    for folder in ("examples", "tests/simulate/readers", "tests/reference"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    earlier = ""
    for language, text, shown in blocks:
        (tmp_path / "snippet").write_text(earlier + text)
        earlier += text * (page.stem == "architecture")  # whose snippets build on each other
        command = [sys.executable, "snippet"] if language == "python" else ["bash", "-e", "snippet"]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, f"{text}\n{run.stderr}"
        assert shows(shown, run.stdout), f"{text}\nshould print\n{shown}\nbut printed\n{run.stdout}"
    for name in re.findall(r"`((?:out|search)/[\w/]+\.\w+)`", manual):
        assert (tmp_path / name).exists(), name
    if page.stem in CLAIMS:
        CLAIMS[page.stem](manual, tmp_path)


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                assert re.search(
                    f"^#+ {anchor.replace('-', ' ')}$", path.read_text(), re.MULTILINE | re.IGNORECASE
                ), anchor


@pytest.mark.parametrize("package", PUBLIC)
def test_the_api_page_lists_exactly_the_public_names(package):
    section = (ROOT / "docs/api.md").read_text().split(f"## dielast.{package}\n")[1].split("\n## ")[0]
    first_cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    listed = {name for cell in first_cells for name in re.findall(r"`(\w+)", cell)}
    assert listed == set(importlib.import_module(f"dielast.{package}").__all__)
