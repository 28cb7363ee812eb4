"""The manual's commands run, its links lead somewhere, and its list of public names is the code's."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PUBLIC = ("simulate", "datasets", "surrogates", "calibration")
# Blocks that take many minutes, or that start the tests themselves, stand in ```console fences.
PAGES = os.environ.get(
    "DIELAST_PAGES", "README.md docs/tutorial.md docs/sweeps.md docs/datasets.md docs/api.md"
).split()
BLOCKS = re.compile(r"^```(sh|bash|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for pattern in PAGES for page in sorted(ROOT.glob(pattern))], ids=lambda page: page.name
)
def test_the_commands_of_a_page_run(page, tmp_path):
    blocks = BLOCKS.findall(page.read_text())
    if not blocks:
        pytest.skip("the page has no commands")
    for folder in ("examples", "tests/simulate/readers", "tests/reference"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks:
        (tmp_path / "snippet").write_text(text)
        command = [sys.executable, "snippet"] if language == "python" else ["bash", "-e", "snippet"]
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, f"{text}\n{run.stderr}"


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
