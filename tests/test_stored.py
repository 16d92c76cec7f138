"""What any release has stored must open, whole. Never change tests/stored; only add to it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.api.reporting import report_on
from netsim.report.selection import timing_of

STORED = Path(__file__).with_name("stored")
CAMPAIGNS = {"sweep-v1": "results.csv", "capacity-v1": "results.csv", "estimates-v1": "summary.csv"}
CAMPAIGNS |= {"coverage-v1": "users.csv", "capacity-share-v1": "results.csv"}
CAMPAIGNS |= {"sweep-sharing-v1": "results.csv", "sweep-estimated-v1": "results.csv"}
CAMPAIGNS |= {"estimate-v1": "summary.csv", "estimates-v2": "summary.csv"}
RESULTS = ["result-v1", "result-estimates-v1", "result-nr-v1", "result-hall-v1"]
RESULTS += ["result-broadband-v1", "result-inputs-v1", "result-estimates-v2"]


def assert_holds(table, csv):
    """Every column that the release wrote to its CSV, with the same values."""
    written = pd.read_csv(csv)
    assert len(table) == len(written) > 0
    for name, column in written.items():
        if column.dtype.kind in "if" and column.notna().any():
            values = table[name].astype(float)
            assert list(values) == pytest.approx(list(column), rel=1e-9, abs=0, nan_ok=True)
        else:
            assert list(table[name].astype(object).fillna("")) == list(
                column.astype(object).fillna("")
            )


def test_a_result_opens():
    folder = STORED / "result-v1"
    result = netsim.load(folder)
    assert_holds(result.packets, folder / "packets.csv")
    for name in ("summary", "cdf", "audit"):
        assert_holds(result.tables[name], folder / f"{name}.csv")
    assert set(result.tables) >= {file.stem for file in (folder / "tables").iterdir()}


def test_a_result_with_estimates_opens():
    folder = STORED / "result-estimates-v1"
    estimate = netsim.load(folder).estimates["edf"]
    assert_holds(estimate.summary, folder / "estimate_summary.csv")
    assert estimate.typical.packets["is_tagged"].sum() == 1 and len(estimate.typical.fades)


def test_estimates_without_groups_or_availability_show_users_and_the_counted_one(tmp_path):
    folder = shutil.copytree(STORED / "result-estimates-v2", tmp_path / "copy")
    result = netsim.load(folder)
    estimate = result.estimates["edf"]
    assert_holds(estimate.summary, folder / "estimate_summary.csv")
    assert estimate.groups.empty and estimate.group_tail.empty
    assert estimate.summary["availability"].isna().all()
    page = report_on(folder).read_text("utf-8")
    assert "counted in the run, not estimated" in page and "outages: " in page
    for shown in (page, result._repr_html_(), estimate._repr_html_()):
        assert "robots-2" in shown and "Mean time between failures" not in shown


def test_a_result_of_an_nr_cell_opens():
    result = netsim.load(folder := STORED / "result-nr-v1")
    assert_holds(result.summary, folder / "summary.csv")
    for name in ("sinr", "mcs"):
        counts = result.tables[name].query("user == 'cell'")["packets"]
        assert counts.sum() == result.packets["mcs"].count() > 0


def test_an_nr_cell_from_before_the_control_channels_is_described_as_it_ran(tmp_path):
    folder = shutil.copytree(STORED / "result-nr-v1", tmp_path / "copy")
    result = netsim.load(folder)
    assert timing_of(result).reference_slots == 1
    assert result.tables["grids"]["slot"].min() == 1
    page = report_on(folder).read_text("utf-8")
    assert "grants of any shape · ideal control channels" in page
    assert "PDCCH" not in page and "Data utilisation" not in page


def test_older_results_lost_nothing_to_the_control_channels():
    result = netsim.load(STORED / "result-v1")
    for table in (result.summary, netsim.load_campaign(STORED / "sweep-v1")):
        assert (table[["missed_grant", "misread_feedback", "blocked"]] == 0).all(axis=None)
        assert table[["utilisation", "control_utilisation"]].isna().all(axis=None)
    packets = result.packets
    assert set(netsim.run("default", "edf", frames=1).packets) <= set(packets)
    is_lost = ~packets["outcome"].isin(["delivered", "pending"])
    assert is_lost.any() and list(packets["cause"]) == list(packets["outcome"].where(is_lost, ""))
    assert list(packets["blocked_s"] == 0) == list(packets["outcome"] == "delivered")


def test_a_result_of_a_hall_opens_and_its_seed_keeps_its_drop():
    result = netsim.load(folder := STORED / "result-hall-v1")
    assert_holds(result.summary, folder / "summary.csv")
    for name, column in netsim.drop_users(folder / "manifest.json").items():
        assert list(result.summary[name][:-1]) == pytest.approx(list(column))


def test_a_result_with_broadband_opens_and_its_manifest_gives_a_like_goodput():
    folder = STORED / "result-broadband-v1"
    assert_holds(netsim.load(folder).summary, folder / "summary.csv")
    runs = [netsim.run(folder / "manifest.json", seed=seed).summary for seed in range(12)]
    again = pd.Series([summary["broadband_bps"].iloc[-1] for summary in runs])
    stored = netsim.load(folder).summary["broadband_bps"].iloc[-1]
    assert stored == pytest.approx(again.mean(), abs=3 * again.std())  # its fades were other draws


def test_an_old_nr_manifest_runs_the_idealised_cell_that_it_was():
    stored = netsim.load(STORED / "result-nr-v1")
    again = netsim.compare(STORED / "result-nr-v1" / "manifest.json")
    link, control = (again.manifest["scenario"][name] for name in ("link", "control"))
    assert (link["grant_shapes"], link["in_order"], control["model"]) == ("free", False, "ideal")
    assert again.packets["latency_s"].max() == pytest.approx(stored.packets["latency_s"].max())


def test_its_manifest_still_gives_the_same_arrivals():
    folder = STORED / "result-v1"
    again, stored = netsim.compare(folder / "manifest.json").packets, netsim.load(folder).packets
    assert list(again["arrival_s"]) == list(stored["arrival_s"])


def test_a_result_with_copies_of_its_inputs_opens_and_replays_them():
    folder = STORED / "result-inputs-v1"
    assert_holds(netsim.load(folder).summary, folder / "summary.csv")
    assert list(netsim.run(folder).packets["arrival_s"]) == pytest.approx([0, 0.003, 0.006])


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_campaign_opens(name):
    assert_holds(netsim.load_campaign(STORED / name), STORED / name / CAMPAIGNS[name])


def test_a_frame_opens():
    frame = netsim.load_frame(STORED / "frame-v1.npz")
    assert frame.gains.shape == (2, 16)
    assert frame.packet_slots_left.tolist() == [8, 16, 8]
    assert frame.accumulated_bits.tolist() == pytest.approx([36, 0])
    assert frame.priority.tolist() == [1, 1]
    assert frame.mean_gains == pytest.approx(frame.gains.mean(axis=1))


def test_a_frame_with_priorities_opens():
    frame = netsim.load_frame(STORED / "frame-v2.npz")
    assert frame.gains.shape == (2, 16)
    assert frame.packet_slots_left.tolist() == [8, 16, 8]
    assert frame.priority.tolist() == [3, 0]
    assert frame.backlog_frames.tolist() == [12, 0]
    assert frame.mean_gains.tolist() == [9000, 12_000]


def test_a_frame_of_an_nr_cell_opens():
    frame = netsim.load_frame(STORED / "frame-v3.npz")
    assert (frame.element_res, frame.mcs_table, frame.max_transmissions) == (12, 3, 2)
    assert frame.csi_correlation == 0.75
    earlier = netsim.load_frame(STORED / "frame-v2.npz")
    assert (earlier.element_res, earlier.mcs_table, earlier.csi_correlation) == (1, 0, 1)


def test_a_frame_with_nr_grants_opens_whole():
    frame = netsim.load_frame(STORED / "frame-v4.npz")
    with np.load(STORED / "frame-v4.npz") as stored:
        assert stored["format_version"] == 4
        for name in set(stored) - {"format_version"}:
            np.testing.assert_array_equal(getattr(frame, name), stored[name])
    assert (frame.grant_shapes, frame.dmrs_slots, frame.short_grant_slots) == ("nr", 2, 3)
    assert (frame.reserved_units, frame.cces, frame.grant_cces.tolist()) == (6, 4, [1, 4])
    earlier = netsim.load_frame(STORED / "frame-v3.npz")
    assert (earlier.grant_shapes, earlier.reserved_units, earlier.cces) == ("free", 0, np.inf)


@pytest.mark.parametrize("name", [*RESULTS, *CAMPAIGNS])
def test_each_gets_a_page(name, tmp_path):
    assert "<table" in report_on(shutil.copytree(STORED / name, tmp_path / name)).read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "load"), [("result-v1", netsim.load), ("sweep-v1", netsim.load_campaign)]
)
def test_a_newer_format_is_refused(name, load, tmp_path):
    manifest = shutil.copytree(STORED / name, tmp_path / name) / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(netsim.StorageError, match=r"version 99.*upgrade"):
        load(manifest.parent)


@pytest.mark.parametrize("name", RESULTS)
def test_an_old_result_has_todays_tables_and_columns(name):
    old = netsim.load(STORED / name)
    for kind, table in netsim.run("default", "edf", frames=1).tables.items():
        assert set(table) <= set(old.tables[kind])
