"""The sweep over the ways to share a cell gives what each of its points gives alone."""

from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import netsim

pytestmark = pytest.mark.filterwarnings("ignore:the estimate is in doubt")

SCENARIO = """frames = 150
schedulers = ["edf", "sca"]
cell = { subcarriers = 16, slots_per_frame = 7 }
broadband = { slice_share = 0.75, urllc_margin_db = 0.5 }

[[users]]
name = "control"
snr_db = 10
bits = 100
deadline_ms = 1
error_target = 0.05
traffic = { kind = "poisson", rate_hz = 1000 }

[[users]]
name = "video"
snr_db = 10
traffic = { kind = "full_buffer" }
"""
WAYS = {
    "dynamic": {},
    "slice": {"broadband.sharing": "slice"},
    "puncturing": {"broadband.sharing": "puncturing"},
    "puncturing, no indication": {
        "broadband.sharing": "puncturing",
        "broadband.preemption_indication": False,
    },
}


@pytest.fixture(autouse=True)
def scenario(project, performed):
    Path("shared.toml").write_text(SCENARIO)


def cells(table):
    return table[table["user"] == "cell"].set_index(["sharing", "load"])


def alone(call, way, load):
    overrides = WAYS[way] | {"users.control.traffic.rate_hz": 1000 * load}
    return call("shared.toml", "edf", 150, overrides=overrides).summary.iloc[-1]


def test_each_point_is_a_run_and_the_figure_shows_them():
    table = netsim.compare_sharing("shared.toml", [1, 3], estimate=False)
    assert list(cells(table).index) == [(way, load) for way in WAYS for load in (1, 3)]
    for (way, load), row in cells(table).iterrows():
        shown = ["packets", "loss", "broadband_bps", "broadband_bler"]
        assert list(row[shown]) == list(alone(netsim.run, way, load)[shown])
    ax = netsim.plot_sharing(table, Figure().add_subplot())
    drawn = [line.get_xydata() for line in ax.lines if len(line.get_xdata())]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(WAYS)
    for way, points in zip(WAYS, drawn, strict=True):
        own = cells(table).loc[way]
        assert points == pytest.approx(own[["loss", "broadband_bps"]].to_numpy() / [1, 1e6])


def test_ways_that_urllc_cannot_tell_apart_share_an_estimate(performed):
    table = netsim.compare_sharing("shared.toml", [2], frames=150, out="out")
    assert len(performed) == 2 + len(WAYS)
    for (way, load), row in cells(table).iterrows():
        assert row["loss"] == alone(netsim.estimate_loss, way, load)["loss"]
        assert row["broadband_bps"] == alone(netsim.run, way, load)["broadband_bps"]
    pd.testing.assert_frame_equal(netsim.load_campaign("out"), table)


def test_a_point_that_lacks_its_count_is_pending_and_a_rerun_does_only_that(performed, command):
    words = "sharing shared.toml --load 1 --frames 60 --out out"
    code, text = command(words)
    assert code == 0 and "Mbit/s" in text and "6 estimates and counts run" in text
    counts = [f for f in Path("out/points").iterdir() if "broadband_bps" in pd.read_parquet(f)]
    counts[0].unlink()
    assert sorted(cells(netsim.load_campaign("out"))["status"]) == [*["done"] * 3, "pending"]
    assert "1 estimates and counts run, 5 reused" in command(words)[1]


@pytest.mark.parametrize(
    ("words", "fix"),
    [
        ("sharing default", "full_buffer"),
        ("sharing shared.toml --load 0,1", "give factors above 0"),
        ("sharing shared.toml --load much", "give factors above 0"),
        ("estimate video.toml", "no loss to estimate"),
        ("run video.toml --estimate", "no loss to estimate"),
        ("sweep video.toml --vary cell.antennas=1,2 --estimate", "no loss to estimate"),
    ],
)
def test_bad_requests_name_their_fix(command, performed, words, fix):
    Path("video.toml").write_text(SCENARIO[SCENARIO.rindex("[[users]]") :])
    code, message = command(words)
    assert code == 1 and fix in " ".join(message.split()) and not performed
