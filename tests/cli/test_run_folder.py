"""`run` replaces the models and the report in its folder together, and only on request."""

from dielast.cli.main import main
from dielast.datasets.storage.store import Store

SMALL = (
    "specimen=point design.cases=24 solver.samples=11 audit=0 cluster.workers=1 node.width=8 deeponet.width=8"
)


def test_a_run_is_replaced_whole_and_only_on_request(tmp_path, capsys, contents, killed_at_any_moment):
    def run(*keys):
        return main(["run", *SMALL.split(), "node.steps=1", "deeponet.steps=1", f"out={tmp_path}", *keys])

    assert run() == 0
    (tmp_path / "node/notes.txt").write_text("mine")
    old, others = contents(tmp_path), ("node.seed=1", "deeponet.seed=1")
    for key in (*others, "design.cases=30"):
        assert run(key) == 2 and "overwrite=true" in capsys.readouterr().err
    assert main(["evaluate", "fresh=1", "model=cone-node", f"out={tmp_path}"]) == 2
    assert contents(tmp_path) == old and len(Store(tmp_path / "dataset.zarr").names()) == 24
    assert run("dry_run=true") == 0

    moments = killed_at_any_moment(lambda: run(*others, "overwrite=true"), tmp_path)
    new, found = contents(tmp_path), [contents(each) for each in moments]
    assert new.keys() == old.keys() and [name for name in new if new[name] == old[name]] == ["node/notes.txt"]
    assert old in found and new in found and all(each in (old, new) for each in found)
    assert not list(tmp_path.glob(".*")) and run(*others, "dry_run=true") == 0
