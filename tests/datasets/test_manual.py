import re
import shlex
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["sweeps.md", "datasets.md"])
def test_the_manuals_examples_run(page, dielast, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(bash|python|yaml)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    for language, text in blocks:
        if language == "python":
            exec(text, {"__name__": "__main__"})
            continue
        if language == "yaml":
            Path("night.yaml").write_text(text)
            text = "dielast simulate --config-dir . --config-name night dry_run=true"
        for line in text.splitlines():
            status, printed = dielast(*shlex.split(line)[1:])
            assert status == 0, printed
