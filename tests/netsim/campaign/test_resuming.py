import errno
import os
import shutil
import sys
import threading
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import netsim
from netsim.jobs import local, software
from netsim.storage.campaign import claim

pytestmark = pytest.mark.usefixtures("project")
GRID = {"users.bits": [110, 130]}


def append(name, text):
    with Path(name).open("a") as file:
        file.write(text)


def test_only_missing_points_run(performed):
    first = netsim.sweep("s.toml", GRID, out="o")
    assert_frame_equal(netsim.sweep("s.toml", GRID, out="o"), first)
    assert len(performed) == 2
    larger = {"users.bits": [110, 120, 130]}
    grown = netsim.sweep("s.toml", larger, replications=2, out="o")
    assert len(performed) == 6
    assert not Path("o/earlier").exists()
    assert_frame_equal(grown, netsim.sweep("s.toml", larger, replications=2), check_exact=True)


def test_a_moved_project_and_a_new_comment_change_nothing(performed, project, monkeypatch):
    netsim.sweep("s.toml", GRID, out="o")
    monkeypatch.chdir(shutil.copytree(project, project.with_name("moved")))
    append("s.toml", "# a remark\n")
    netsim.sweep("s.toml", GRID, out="o", overrides={"description": "new"})
    assert len(performed) == 2


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.toml", "weight = 2\n"),
        ("t.csv", "0.003\n"),
        ("even.py", "X = 1\n"),
        ("campaign_helper.py", "X = 2\n"),
        ("weights.txt", "3\n"),
    ],
)
@pytest.mark.parametrize("scheduler", ["even.py:Loaded", "even:Loaded"])
def test_a_changed_input_is_noticed_and_the_old_table_kept(
    performed, monkeypatch, name, text, scheduler
):
    monkeypatch.delitem(sys.modules, "even", raising=False)
    Path("t.csv").write_text("time_s\n0.001\n0.002\n")
    Path("weights.txt").write_text("1\n")
    Path("campaign_helper.py").write_text("X = 1\n")
    append("even.py", "import campaign_helper\nLoaded = lambda file: Even()\n")
    overrides = {
        "users.traffic": {"kind": "trace", "file": "t.csv"},
        "scheduler.Loaded.options.file": "weights.txt",
    }
    arguments = {"schedulers": [scheduler], "overrides": overrides, "out": "o"}
    before = netsim.sweep("s.toml", {}, **arguments)
    append(name, text)
    with pytest.warns(UserWarning, match="earlier"):
        netsim.sweep("s.toml", {}, **arguments)
    assert len(performed) == 2
    assert_frame_equal(netsim.load_campaign("o/earlier/1"), before)


@pytest.mark.parametrize(
    ("path", "file"),
    [("Path(__file__).with_name('k.txt')", "mine/k.txt"), ("Path('data/k.txt')", "data/k.txt")],
)
def test_a_file_that_a_plug_in_opens_by_itself_is_an_input(performed, path, file):
    for folder in ("mine", "data"):
        Path(folder).mkdir()
    shutil.copy("even.py", "mine/tabled.py")
    append("mine/tabled.py", "from pathlib import Path\n")
    append("mine/tabled.py", f"Tabled = lambda: Even(float({path}.read_text()))\n")

    def power_w(share):
        Path(file).write_text(str(share))
        return netsim.sweep("s.toml", {}, schedulers=["mine/tabled.py:Tabled"], out="o")["power_w"]

    full_w = power_w(1)[0]
    with pytest.warns(UserWarning, match="earlier"):
        assert power_w(0.5)[0] == pytest.approx(full_w / 2)


def test_a_new_package_version_is_noticed_and_the_old_points_still_serve(performed, monkeypatch):
    netsim.sweep("s.toml", GRID, out="o")
    newer = software.package_versions() | {"numpy": "99"}
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="not mixed"):
        patch.setattr(software, "package_versions", lambda: newer)
        netsim.sweep("s.toml", GRID, out="o")
    with pytest.warns(UserWarning, match="not mixed"):
        netsim.sweep("s.toml", GRID, out="o")
    assert len(performed) == 4


def test_a_file_edited_during_the_campaign_gives_no_result(performed, monkeypatch):
    perform = local.Processes.perform

    def edit_in_the_second(self, payload):
        if performed:
            append("even.py", "X = 1\n")
        return perform(self, payload)

    monkeypatch.setattr(local.Processes, "perform", edit_in_the_second)
    with pytest.warns(RuntimeWarning, match="2 of 3 points failed.*even.py changed"):
        netsim.sweep("s.toml", {"users.bits": [110, 120, 130]}, out="o")
    assert len(list(Path("o/points").iterdir())) == 1


def test_an_object_that_cannot_travel_is_explained(performed, even_power):
    scheduler = even_power()
    scheduler.lock = threading.Lock()
    with pytest.raises(netsim.PluginError, match="cannot be copied to the workers"):
        netsim.sweep("s.toml", GRID, schedulers=[scheduler])


def test_a_damaged_point_is_run_again(performed):
    table = netsim.sweep("s.toml", GRID, out="o")
    point = next(Path("o/points").iterdir())
    point.write_bytes(point.read_bytes()[:-100])
    assert "pending" in set(netsim.load_campaign("o")["status"])
    assert_frame_equal(netsim.sweep("s.toml", GRID, out="o"), table)
    assert len(performed) == 3


@pytest.mark.parametrize("writes_that_fit", range(8))
def test_a_full_disk_damages_nothing(performed, monkeypatch, writes_that_fit):
    larger = {"users.bits": [110, 120, 130, 140]}
    old = netsim.sweep("s.toml", GRID, out="o")
    room = iter(range(writes_that_fit))

    def fill_up(file):
        if next(room, None) is None:
            os.ftruncate(file, 10)
            raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(netsim.StorageError, match="No space left on device; free some"):
            netsim.sweep("s.toml", larger, out="o")
    for table in netsim.load_campaign("o"), pd.read_parquet("o/results.parquet"):
        assert list(table["loss"][table["users.bits"].isin([110, 130])]) == list(old["loss"])
    assert not list(Path("o").rglob(".netsim-*"))
    assert set(netsim.sweep("s.toml", larger, out="o")["status"]) == {"done"}
    assert len(performed) <= 5


def test_one_folder_takes_one_campaign_at_a_time(performed):
    with claim("o", "sweep"):
        with pytest.raises(netsim.StorageError, match="another campaign"):
            netsim.sweep("s.toml", GRID, out="o")
        with pytest.raises(netsim.StorageError, match="another"):
            netsim.run("s.toml", out="o", overwrite=True)
    with pytest.raises(netsim.StorageError, match="holds a 'sweep'"):
        netsim.capacity("s.toml", out="o")
    assert not performed


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("manifest.json", '{"format": "urllc-netsim result", "format_version": 1}', "a 'run'"),
        ("manifest.json", '{"format": "urllc-netsim campaign", "format_version": 2}', "upgrade"),
        ("manifest.json", "{", "damaged"),
        ("results.csv", "mine", "would replace"),
    ],
)
def test_a_folder_that_holds_something_else_is_left_alone(performed, name, text, message):
    Path("o").mkdir()
    Path("o", name).write_text(text)
    with pytest.raises(netsim.StorageError, match=message):
        netsim.sweep("s.toml", GRID, out="o")
    assert {path.name for path in Path("o").iterdir()} == {name}
    assert Path("o", name).read_text() == text


def test_an_estimates_folder_gives_its_summary(performed, command):
    words = "estimate s.toml --scheduler even.py:Even --scheduler even.py:Fragile --out e"
    assert command(f"{words} --frames 100")[0] == 0
    both, own = netsim.load_campaign("e"), netsim.load_campaign("e/Even")
    assert list(both["scheduler"]) == ["Even", "Even", "Fragile", "Fragile"]
    assert_frame_equal(both, pd.read_parquet("e/summary.parquet"))
    assert_frame_equal(own, pd.read_parquet("e/Even/summary.parquet"))
    assert_frame_equal(both[:2], own)
    Path("e/Even/summary.parquet").unlink()
    with pytest.raises(netsim.StorageError, match="unfinished"):
        netsim.load_campaign("e/Even")
