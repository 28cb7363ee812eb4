import pytest
import yaml

from dielast.simulate import InputError
from dielast.simulate.readers.yaml_file import read_yaml


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_saved_on_windows(tmp_path, encoding):
    text = "file: Prüfung 1.csv\r\na:\t1e-3\t# 23 °C\r\nb: [010, 2E3, .5, -7, 1:30, 2024-01-02]\r\n"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    expected = {"file": "Prüfung 1.csv", "a": 0.001, "b": [10, 2000, 0.5, -7, "1:30", "2024-01-02"]}
    assert read_yaml(tmp_path / "a.yaml") == expected
    assert yaml.safe_load("010") == 8, "other users of PyYAML keep its rules"


def test_shared_keys_can_be_merged(tmp_path):
    (tmp_path / "a.yaml").write_text("a: &a {x: 1, y: 2}\nb: &b {<<: *a, x: 3}\nc: {<<: *b}")
    assert read_yaml(tmp_path / "a.yaml")["c"] == {"x": 3, "y": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb:\n  c: 1\n  c: 2", "line 4: the key c was already given on line 3"),
        ("a:\n\tb: 1", "line 2: YAML is indented with spaces"),
        ('a: "C:\\data\\x.csv"', "line 1: a backslash"),
        ("a: [1, 2\nb: 3", "line 2: .* from line 1"),
        ("a: !!python/name:math.pi", "line 1: could not determine a constructor"),
        ("- 1", "expected lines of the form"),
        (None, "no such file"),
    ],
)
def test_faults_name_the_file_and_line(tmp_path, text, message):
    if text:
        (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=f"a.yaml.*{message}"):
        read_yaml(tmp_path / "a.yaml")
