import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import netsim

pytestmark = pytest.mark.usefixtures("project")
GRID = {"users.bits": [110, 130]}


def test_each_point_is_the_run_it_stands_for(performed):
    grid = GRID | {"channel.fading": ["none", "rayleigh"]}
    table = netsim.sweep("s.toml", grid, replications=2, seed=7)
    assert list(table)[:6] == [*grid, "scheduler", "replication", "seed", "user"]
    assert len(table) == 2 * 2 * 2 * 2
    assert set(table["seed"][table["replication"] == 0]) == {7}
    assert table["seed"].nunique() == 2
    for (bits, fading, seed), rows in table.groupby([*grid, "seed"]):
        overrides = {"users.bits": bits, "channel.fading": fading}
        summary = netsim.run("s.toml", seed=seed, overrides=overrides).summary
        assert_frame_equal(rows[list(summary)].reset_index(drop=True), summary, check_exact=True)


@pytest.mark.slow
def test_a_swept_loss_follows_the_closed_form(performed, error):
    table = netsim.sweep(
        "s.toml",
        {"users.bits": [125, 135]},
        overrides={"channel.fading": "none", "link.decode": "end_of_block"},
        estimate=True,
    )
    cell = table[table["user"] == "cell"]
    assert list(cell["loss"]) == pytest.approx([error(10, 48, 125), error(10, 48, 135)], rel=0.1)


def test_an_estimate_in_doubt_warns_even_from_the_store(performed, monkeypatch):
    def doubts(estimator, _):
        return ["it may be off"] if estimator.scenario.frames == 3 else []

    monkeypatch.setattr("netsim.rare.replications.doubts", doubts)
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="at 1 of the points.*it may be off"):
            table = netsim.sweep("s.toml", {"frames": [3, 30]}, estimate=True, out="o")
        assert list(table["warning"] != "") == [True, True, False, False]
    assert len(performed) == 2


@pytest.mark.slow
def test_the_command_writes_tables_plots_and_no_pickle(command):
    status, text = command("sweep s.toml --vary users.bits=110:130:20 --metric loss --out o")
    assert status == 0
    assert "2 points run, 0 reused" in text
    table = netsim.load_campaign("o")
    assert_frame_equal(pd.read_parquet("o/results.parquet"), table)
    assert list(pd.read_csv("o/results.csv")["loss"]) == pytest.approx(list(table["loss"]))
    assert Path("o/plots/loss.png").read_bytes().startswith(b"\x89PNG")
    suffixes = {path.suffix for path in Path("o").rglob("*.*") if path.name != ".lock"}
    assert suffixes == {".json", ".parquet", ".csv", ".html", ".png", ".sums", ".py"}
    manifest = json.loads(Path("o/manifest.json").read_text())
    assert (manifest["format"], manifest["format_version"]) == ("urllc-netsim campaign", 1)
    with pytest.raises(netsim.StorageError, match="load_campaign"):
        netsim.load("o")


@pytest.mark.parametrize(
    ("grid", "arguments", "message"),
    [
        ({"users.bits": [100, -1]}, {}, "at users.bits = -1"),
        ({"cell.powr_dbm": [1]}, {}, "power_dbm"),
        ({"scheduler.Even.options.shar": [1]}, {}, "did you mean 'share'"),
        (
            {
                "users.traffic": [
                    {"kind": "poisson", "rate_hz": 1},
                    {"kind": "trace", "file": "s.toml"},
                ]
            },
            {},
            "s.toml",
        ),
        (GRID, {"metrics": ["los"]}, "did you mean 'loss'"),
        (GRID, {"replications": 0}, "replications"),
        (GRID, {"replications": 10**9}, "above the limit"),
        (GRID, {"workers": 0}, "workers"),
        (GRID, {"workers": 2, "cluster": "x"}, "not both"),
        ({"frames": [1, 2]}, {"frames": 3}, "swept and fixed"),
    ],
)
def test_nothing_runs_unless_every_point_is_sound(performed, grid, arguments, message):
    with pytest.raises(netsim.NetsimError, match=message):
        netsim.sweep("s.toml", grid, out="o", **arguments)
    assert not performed
    assert not Path("o").exists()


def test_any_kind_of_value_can_be_swept_and_stored(performed):
    traffic = [{"kind": "poisson", "rate_hz": 900}, {"kind": "periodic", "period_ms": 1}]
    grid = {"users.traffic": traffic, "users.deadline_ms": ["6/14", 1], "frames": [30]}
    table = netsim.sweep("s.toml", grid, out="o")
    assert list(map(json.loads, table["users.traffic"].unique())) == traffic
    assert list(table["users.deadline_ms"].unique()) == ["6/14", "1"]
    assert set(table["frames"]) == set(table["frames_run"]) == {30}


def test_an_option_reruns_only_its_own_scheduler(performed):
    grid = {"scheduler.Even.options.share": [0.1, 1.0]}
    table = netsim.sweep("s.toml", grid, schedulers=["even.py:Even", "even.py:Fragile"])
    assert len(performed) == 3
    weak, other, strong, _ = table["loss"][table["user"] == "cell"]
    assert weak > strong == other


def test_sweeping_a_power_that_changes_nothing_warns(performed):
    with pytest.warns(UserWarning, match="sweep users.snr_db"):
        netsim.sweep("s.toml", {"cell.power_dbm": [20]})


def test_a_failing_point_is_reported_and_tried_again(performed, command, monkeypatch):
    words = "sweep s.toml --vary users.bits=110,120,130 --scheduler even.py:Fragile --out o"
    monkeypatch.setenv("RAISE_AT_BITS", "120")
    status, text = command(words)
    assert status == 1
    assert "users.bits = 120" in text
    assert "unlucky size" in text
    cell = netsim.load_campaign("o").query("user == 'cell'")
    assert list(cell["status"]) == ["done", "failed", "done"]
    assert "unlucky size" in cell["error"].iloc[1]
    assert list(cell["loss"].isna()) == [False, True, False]

    assert (command(words)[0], len(performed)) == (1, 4)
    monkeypatch.delenv("RAISE_AT_BITS")  # which the other points have read too
    with pytest.warns(UserWarning, match="not mixed"):
        assert (command(words)[0], len(performed)) == (0, 7)
    assert set(netsim.load_campaign("o")["status"]) == {"done"}
