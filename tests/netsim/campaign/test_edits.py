"""No command loses what a user has changed in one of our files."""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest

import netsim
from netsim.api.reporting import report_on
from netsim.storage import edits

pytestmark = pytest.mark.usefixtures("project", "in_process")
STORED = Path(__file__).parents[2] / "stored"
GRID = {"users.bits": [110, 130]}
HALL = "--set layout.sites=[1,1] --set users.position_m=[5,5] --frames 20"
HALL += " --set layout.neighbour_load=1"
COMMANDS = {
    "run": "run s.toml --overwrite",
    "sweep": "sweep s.toml --metric loss",
    "capacity": "capacity s.toml --search power --resolution 50",
    "estimate": "estimate s.toml --frames 20",
    "coverage": f"coverage s.toml {HALL}",
}


def edit(path):
    """A JSON or Parquet file stays readable."""
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"notes": "mine"}))
    elif path.suffix == ".parquet":
        pd.read_parquet(path).assign(notes="mine").to_parquet(path)
    else:
        path.write_text(f"my own {path}")
    return path.read_bytes()


def told(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(warning.message) for warning in caught if "rough" not in str(warning.message)]


def sweep(grid=GRID):
    return netsim.sweep("s.toml", grid, metrics=["loss"], out="o")


@pytest.mark.parametrize("kind", COMMANDS)
def test_every_edited_file_is_kept_and_named(command, kind):
    def repeat():
        assert command(f"{COMMANDS[kind]} --out o")[0] == 0

    repeat()
    files = [
        path for path in Path("o").rglob("[!.]*.*") if not {"points", "inputs"} & {*path.parts}
    ]
    edited = {path: edit(path) for path in files}
    notes = told(repeat)
    for path, contents in edited.items():
        if path.suffix in (".json", ".parquet"):
            mine, new = path.parent / "replaced" / path.name, path
        else:
            mine, new = path, path.with_stem(f"{path.stem}.new")
        assert mine.read_bytes() == contents != new.read_bytes()
        assert sum(str(mine) in note and str(new) in note for note in notes) == 1


@pytest.mark.usefixtures("no_report")
def test_the_new_table_follows_a_sweep_that_grows_until_the_edit_is_given_up():
    sweep()
    mine = edit(table := Path("o/results.csv"))
    for sizes in ([110, 120, 130], [110, 120, 130, 140]):
        assert len(told(lambda sizes=sizes: sweep({"users.bits": sizes}))) == 1
        assert list(pd.read_csv("o/results.new.csv")["users.bits"].unique()) == sizes
    mine_too = edit(Path("o/results.new.csv"))
    assert "results.new-2.csv" in told(lambda: sweep({"users.bits": sizes}))[0]
    assert (table.read_bytes(), Path("o/results.new.csv").read_bytes()) == (mine, mine_too)
    Path("o/results.new-2.csv").replace(table)
    assert not told(lambda: sweep({"users.bits": [*sizes, 150]}))
    assert 150 in set(pd.read_csv(table)["users.bits"])


def test_a_report_keeps_an_edited_page_and_replaces_the_rest():
    sweep()
    assert not told(sweep) and not told(lambda: report_on(Path("o")))
    mine = edit(Path("o/report.html"))
    with pytest.warns(UserWarning, match="report.new.html"):
        assert report_on(Path("o")) == Path("o/report.new.html")
    assert Path("o/report.html").read_bytes() == mine
    assert not list(Path("o").rglob("replaced")) and not Path("o/plots/loss.new.png").exists()


def test_an_edit_stays_though_the_new_result_has_no_such_file(monkeypatch):
    monkeypatch.setattr("netsim.api.reporting.report_on_run", lambda result, folder: None)
    netsim.run("s.toml", audit=1, out="o")
    mine = edit(Path("o/audit.csv"))
    netsim.run("s.toml", out="o", overwrite=True)
    with pytest.warns(UserWarning, match="audit.new.csv"):
        netsim.run("s.toml", audit=1, out="o", overwrite=True)
    assert Path("o/audit.csv").read_bytes() == mine


@pytest.mark.parametrize(
    ("name", "kind", "table"),
    [
        ("result-nr-v1", "run", "summary.csv"),
        ("sweep-estimated-v1", "sweep", "results.csv"),
        ("coverage-v1", "coverage", "users.csv"),
        ("estimates-v1", "estimate", "edf/tail.csv"),
    ],
)
def test_a_folder_without_a_record_loses_nothing(command, name, kind, table):
    shutil.copytree(STORED / name, "o")
    edit(Path("o", table))
    before = {path.read_bytes() for path in Path("o").rglob("*.*")}
    with pytest.warns(UserWarning) as caught:
        assert command(f"{COMMANDS[kind]} --scheduler edf --out o")[0] == 0
    assert before <= {path.read_bytes() for path in Path("o").rglob("*.*")}
    assert Path("o", table).read_text().startswith("my own")
    assert [path.name for path in Path("o").rglob("*.new.*")] == [Path(table).stem + ".new.csv"]
    assert any(str(Path("o", edits.REPLACED)) in str(note.message) for note in caught)
