"""`dielast show`, on a store that mixes specimens, meshes and endings."""

import re

import pytest

from dielast.cli.main import main


def shown(dataset, folder, *keys):
    assert main(["show", f"dataset={dataset}", f"out={folder}/page.html", *keys]) == 0
    return (folder / "page.html").read_text()


def test_the_page_has_a_section_for_each_specimen_and_needs_no_other_file(original, ids, tmp_path):
    page = shown(original, tmp_path)
    assert re.findall("<h2>(.*?)</h2>", page) == ["point: 5 cases", "sheet: 2 cases"]
    assert ids["unstable"] in page and "pull_in" in page and "deformed" in page
    assert all(source.startswith("data:image/png") for source in re.findall(r'(?:src|href)="(.{20})', page))
    assert "<script" not in page


@pytest.mark.parametrize("name", ["point", "sheet", "unstable", "failed"])
def test_one_case_is_shown_however_it_ended(name, original, ids, tmp_path):
    page = shown(original, tmp_path, f"case={ids[name]}")
    assert ": 1 case</h2>" in page
    assert page.count("<img") == {"point": 1, "sheet": 2, "unstable": 1, "failed": 0}[name]


def test_a_selection_and_a_key_for_the_colours(original, tmp_path):
    assert "sheet" not in shown(original, tmp_path, "where.specimen.kind=point", "colour=loading.rate")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["colour=rate"], "colour=rate: no case has this key"),
        (["out=page.pdf"], "an .html file"),
        (["where.specimen.kind=cone"], "none of"),
    ],
)
def test_bad_input_is_named(keys, message, original, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["show", f"dataset={original}", *keys]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
