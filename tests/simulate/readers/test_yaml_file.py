import pytest

from dielast.simulate import InputError
from dielast.simulate.readers.yaml_file import read_yaml, yaml_text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_saved_on_windows(tmp_path, encoding):
    text = "file: Prüfung 1.csv\r\na:\t1e-3\t# 23 °C\r\nb: [010, 2E3, .5, -7, 1:30, 2024-01-02]\r\n"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    expected = {"file": "Prüfung 1.csv", "a": 0.001, "b": [10, 2000, 0.5, -7, "1:30", "2024-01-02"]}
    assert read_yaml(tmp_path / "a.yaml") == expected


@pytest.mark.parametrize("is_compact", [False, True])
def test_what_is_written_is_read_again(tmp_path, is_compact):
    values = {"z": 1e-5, "on": ["1e3", "010", "null", "2024-01-02", "a: b # µ"], "a": {"y": None, "n": True}}
    (tmp_path / "a.yaml").write_text(yaml_text(values, is_compact=is_compact), "utf-8")
    assert list(read_yaml(tmp_path / "a.yaml").items()) == list(values.items())


def test_shared_keys_can_be_merged(tmp_path):
    (tmp_path / "a.yaml").write_text("a: &a {x: 1, y: 2}\nb: &b {<<: *a, x: 3}\nc: {<<: *b}")
    assert read_yaml(tmp_path / "a.yaml")["c"] == {"x": 3, "y": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb:\n  c: 1\n  c: 2", 'line 4: found duplicate key "c"'),
        ("a: &a {x: 1}\nb:\n  <<: *a\n  c: 1\n  c: 2", 'line 5: found duplicate key "c"'),
        ("a: !!bool maybe", "not valid YAML"),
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
