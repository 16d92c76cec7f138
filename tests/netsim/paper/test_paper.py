import json
import math

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from netsim import ScenarioError, StorageError, upper_bound
from netsim.cli.paper import paper
from netsim.paper import experiment
from netsim.paper.experiment import CURVES, Experiment, summarise
from netsim.paper.frames import power_frame, users_frame


@pytest.fixture
def command(monkeypatch):
    """`netsim paper` on a few points."""
    monkeypatch.setattr(experiment, "POWERS_DBM", (22, 45))
    monkeypatch.setattr(experiment, "USERS", (2, 6))
    monkeypatch.setattr(experiment, "CONVERGENCE_REALISATIONS", 1)
    app = typer.Typer()
    app.command()(paper)
    return lambda *words: CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)


def test_the_link_budget_is_that_of_table_one():
    """27 dBm over 384 REs, less 125.46 dB of path loss, over noise of -132.24 dBm: 7.93 dB."""
    frames = [power_frame(27, number, seed=1) for number in range(100)]
    snr = np.array([frame.gains * frame.power_w / 384 for frame in frames])
    assert snr.mean() == pytest.approx(10**0.793, rel=4 / math.sqrt(snr.size))


def test_adding_a_user_keeps_the_others_channels_and_the_seed_changes_them():
    assert np.array_equal(users_frame(5, 3, seed=1).gains[:2], users_frame(2, 3, seed=1).gains)
    assert not np.any(users_frame(2, 3, seed=2).gains == users_frame(2, 3, seed=1).gains)


@pytest.mark.parametrize(
    ("make", "point", "means"),
    [
        (power_frame, 22, {"Shannon upper bound": 1.90, "proposed": 0, "benchmark 2": 0}),
        (power_frame, 27, {"Shannon upper bound": 3.29, "proposed": 2.51, "benchmark 1": 0}),
        (power_frame, 35, {"proposed": 5.04, "benchmark 1": 2.18, "benchmark 2": 5.02}),
        (users_frame, 4, {"proposed": 3.15, "benchmark 2": 3.11}),
    ],
)
def test_the_curves_agree_with_an_independent_solver(make, point, means):
    """Its means are of at least 40 realisations, to two decimals."""
    runner = Experiment.on(cvxpy=False, realisations=30, seed=1)
    rows = [runner.throughputs(make(point, number, 1)) for number in range(30)]
    table = pd.DataFrame(rows, columns=CURVES)
    for curve, mean in means.items():
        error = table[curve].std() * math.sqrt(1 / 30 + 1 / 40)
        assert table[curve].mean() == pytest.approx(mean, abs=4 * error + 0.005)
    assert table[list(CURVES[2:])].le(table["proven bound"], axis=0).all(axis=None)


def test_cvxpy_and_the_fast_solver_agree_on_a_frame_of_the_paper():
    frame = users_frame(2, 0, seed=1)
    fast, slow = (Experiment.on(cvxpy=on, realisations=2, seed=1) for on in (False, True))
    assert slow.throughputs(frame) == pytest.approx(fast.throughputs(frame), rel=3e-3)
    assert all(each.counters["convex_problems"] >= 5 for each in slow.schedulers.values())


def test_six_users_are_proved_not_to_fit():
    assert all(upper_bound(users_frame(6, number, seed=1)) is None for number in range(20))


def test_the_band_is_students_interval():
    row = summarise(np.array([0.0, 9.0, 10.0, 11.0, 20.0]))
    half_width = 2.776 * math.sqrt(50.5 / 5)
    assert list(row.values()) == pytest.approx([10, 10 - half_width, 10 + half_width, 4, 5], 2e-3)


def test_the_command_writes_figures_and_tables_and_overwrites_only_when_asked(command, tmp_path):
    result = command("--out", tmp_path, "--realisations", 2, "--seed", 3)
    with pytest.raises(StorageError, match="add --overwrite"):
        command("--out", tmp_path)
    assert "proven bound" in result.stdout
    assert len(list(tmp_path.glob("[!.]*"))) == 10
    for name in ("power", "users", "convergence"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    record = json.loads((tmp_path / "paper.json").read_text())
    assert (record["format_version"], record["seed"], record["realisations"]) == (1, 3, 2)
    power = pd.read_csv(tmp_path / "power.csv").set_index(["power_dbm", "curve"])
    bounds = [upper_bound(power_frame(45, number, seed=3)) / 384 for number in range(2)]
    assert power["mean_bps_hz"][45, "proven bound"] == pytest.approx(np.mean(bounds), rel=1e-5)
    last = pd.read_csv(tmp_path / "convergence.csv").groupby("formulation").last()
    assert (last["iteration"] == 5).all()
    assert (last["rounded_bps_hz"] <= last["bound_bps_hz"]).all()


def test_a_stop_keeps_the_points_that_finished(command, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(experiment, "users_frame", stop)
    assert "PARTIAL" in command("--out", tmp_path, "--realisations", 2).stdout
    assert json.loads((tmp_path / "paper.json").read_text())["partial"]
    assert set(pd.read_csv(tmp_path / "power.csv")["power_dbm"]) == {22, 45}
    assert {file.stem for file in tmp_path.glob("[!.]*")} == {"paper", "power"}


@pytest.mark.parametrize(
    ("flag", "value"), [("--realisations", 1), ("--realisations", 10**9), ("--seed", -1)]
)
def test_a_bad_flag_is_named_and_nothing_is_made(command, tmp_path, flag, value):
    with pytest.raises(ScenarioError, match=flag):
        command("--out", tmp_path / "out", flag, value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_in_the_folders_place_is_refused(command, tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(StorageError, match="another --out"):
        command("--out", tmp_path / out, "--overwrite")
