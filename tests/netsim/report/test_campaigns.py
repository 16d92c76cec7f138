import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim.statistics.replications import combine


def runs(**columns):
    return pd.DataFrame({"scheduler": "s", "user": "cell", **columns})


def test_replications_get_students_interval():
    values = [2.0, 2.5, 3.5, 2.2]
    point = combine(runs(power_w=values), "power_w", ["scheduler"]).iloc[0]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert [point["value"], point["low"], point["high"]] == pytest.approx([2.55, *expected])


def test_replications_without_loss_give_the_bound_of_all_their_packets():
    packets = np.array([10_000, 30_000])
    high = 1 - 0.025 ** (1 / packets)
    table = runs(packets=packets, pending=0, loss=0.0, loss_low=0.0, loss_high=high)
    point = combine(table, "loss", ["scheduler"]).iloc[0]
    assert point["is_bound"]
    assert point["high"] == pytest.approx(1 - 0.025 ** (1 / 40_000), rel=1e-3)


def test_an_estimate_below_its_depth_is_a_bound():
    table = runs(loss=[1e-80, 1e-40], loss_low=0.0, loss_high=1e-12, unseen=1e-12)
    point = combine(table, "loss", ["scheduler"]).iloc[0]
    assert point["is_bound"] and point["high"] == 1e-12


def test_a_point_without_a_value_keeps_its_place_on_the_axis(ax):
    table = runs(latency_p99_s=[np.inf, 2e-3, 1e-3])
    table.insert(0, "cell.power_dbm", [20, 25, 30])
    netsim.plot_sweep(table, "latency_p99_s", ax)
    assert ax.lines[-1].get_ydata() == pytest.approx([np.nan, 2, 1], nan_ok=True)
    assert ax.get_xlim()[0] < 20


def test_a_percentile_that_falls_on_a_loss_is_not_averaged_away():
    table = runs(latency_p99_s=[1e-3, np.inf])
    assert combine(table, "latency_p99_s", ["scheduler"])["value"].isna().all()


def test_a_sweep_is_drawn_as_counted(folders, ax):
    table = netsim.load_campaign(folders("sweep"))
    netsim.plot_sweep(table, "loss", ax)
    counts = table.query("user == 'cell' and scheduler == '=1+1'").groupby("users.snr_db")
    totals = counts[["packets", "pending", "delivered"]].sum()
    loss = 1 - totals["delivered"] / (totals["packets"] - totals["pending"])
    *_, bounds, line = ax.lines
    assert list(line.get_xdata()) == [0, 6, 30]
    assert line.get_ydata()[:2] == pytest.approx(loss.to_numpy()[:2])
    assert loss[30] == 0 and np.isnan(line.get_ydata()[2])
    assert list(bounds.get_xdata()) == [30] and bounds.get_ydata()[0] > 0


def test_a_capacity_is_drawn_and_told_as_found(folders, ax):
    page = (folders("capacity") / "report.html").read_text("utf-8")
    found = folders.made["capacity"]
    marks = {line.get_label(): line.get_xydata() for line in netsim.plot_capacity(found, ax).lines}
    for row, answer in enumerate(found.summary.itertuples()):
        assert marks["met"][marks["met"][:, 1] == row, 0].max() == answer.met
        assert marks["missed"][marks["missed"][:, 1] == row, 0].min() == answer.missed
        cells = f'>{answer.scheduler}</td><td class="words">{answer.met:g}</td>'
        assert cells in page and cells in found._repr_html_()


def test_a_search_that_was_stopped_says_so(folders, report, tmp_path):
    folder = shutil.copytree(folders("capacity"), tmp_path / "copy")
    for name in ("capacity.csv", "capacity.parquet"):
        (folder / name).unlink()
    assert report(folder) == 0
    assert "The search has not ended" in (folder / "report.html").read_text("utf-8")


@pytest.mark.usefixtures("estimator")
def test_estimates_of_another_scenario_are_not_mixed_in(folders, small_cell, report, tmp_path):
    folder = shutil.copytree(folders("estimate"), tmp_path / "copy")
    estimate = netsim.estimate_loss(small_cell(["u"]), frames=30, workers=1, out=folder / "new")
    assert report(folder) == 0
    page = (folder / "estimate.html").read_text("utf-8")
    assert f"{estimate.value:.2e}" in page and "=1+1" not in page
    assert "of the same scheduler: _b_x__b_, _a_b__, _1_1." in page
