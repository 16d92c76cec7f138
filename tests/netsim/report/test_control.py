"""The control channels in results and reports, worked by hand.

A frame is 7 slots of 0.1 ms, of which the first is the PDCCH's and the second the DMRS's. The 12
resource blocks give 60 data elements and 2 CCEs in a frame. Each user has a packet in every tenth.
"""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import netsim
from netsim.cli.table import print_estimates, print_result
from netsim.report import formatting
from netsim.report.radio import radio_words
from netsim.report.timelines import packet_timelines
from netsim.report.typical_loss import caption, plot_example
from netsim.statistics.replications import combine

CONTROL_CAUSES = ["missed_grant", "misread_feedback", "blocked"]
PARTS = ["tick_wait_s", "queueing_s", "air_s", "retransmission_s", "processing_s"]


class ThreeBlocks:
    """Each user gets three resource blocks for four slots. A `ragged` grant lacks a corner."""

    def __init__(self, ragged=False):
        self.ragged = ragged

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        for user in range(len(frame.bits)):
            owner[3 * user : 3 * user + 3, :4] = user
        if self.ragged:
            owner[0, 3] = -1
        return netsim.Allocation(owner, (owner >= 0) * 0.007, frame.bits)


def cell(count=1, deadline_ms=0.7, tries=1, period_ms=7, **control):
    traffic = {"kind": "periodic", "period_ms": period_ms}
    user = {"name": "u", "count": count, "snr_db": 30, "bytes": 4, "error_target": 1e-3}
    errors = dict.fromkeys(("pdcch_error", "nack_to_ack", "dtx_to_ack", "missed_ack"), 0)
    return {
        "cell": {"subcarriers": 144, "slots_per_frame": 7, "slot_us": 100, "tx_power_dbm": 20},
        "channel": {"fading": "none"},
        "link": {"code": "nr", "max_transmissions": tries},
        "control": errors | control,
        "users": [user | {"deadline_ms": deadline_ms, "traffic": traffic}],
    }


def run(scenario, **keys):
    return netsim.run(scenario, ThreeBlocks(), frames=100, **keys)


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture
def printed(capsys):
    def words(show, *arguments):
        show(*arguments)
        return " ".join(capsys.readouterr().out.split())

    return words


@pytest.mark.parametrize("warmup_frames", [0, 15])
def test_utilisation_is_the_share_of_elements_and_cces(warmup_frames):
    result = run(cell(count=2) | {"warmup_frames": warmup_frames})
    assert list(result.summary["utilisation"]) == pytest.approx([0.02, 0.02, 0.04])
    assert list(result.summary["control_utilisation"]) == pytest.approx([0.05, 0.05, 0.1])
    assert result.groups["utilisation"].item() == pytest.approx(0.04)


def test_the_terminal_and_the_page_give_the_utilisation(printed, tmp_path, no_pictures):
    words = printed(print_result, run(cell(count=2), out=tmp_path / "r"))
    assert "Data utilisation 4% Control utilisation 10%" in words
    # 24 elements in every tenth frame, each with 7 mW, over 7 symbols
    assert "Transmit power 3.8 dBm a symbol" in words
    assert "fitted" not in words
    page = (tmp_path / "r" / "report.html").read_text("utf-8")
    assert "Utilisation is the share" in page and "Control utilisation" in page
    assert "Misread feedback" in page
    assert "20 dBm in each symbol" in page and "summed over the frame" not in page


@pytest.mark.parametrize(
    ("scenario", "cause", "outcome", "ending"),
    [
        (cell(pdcch_error=1), "missed_grant", "undecoded", "its device missed the last grant"),
        (
            cell(deadline_ms=5, tries=2, pdcch_error=1, dtx_to_ack=1),
            "misread_feedback",
            "undecoded",
            "the base station heard an ACK",
        ),
        (cell(count=3), "blocked", "expired", "found no room on the PDCCH"),
    ],
)
def test_each_cause_is_counted_once_and_named(scenario, cause, outcome, ending, printed, ax):
    result = run(scenario)
    row, name = result.summary.iloc[-1], cause.replace("_", " ")
    assert row[cause] == row[outcome] == (result.packets["cause"] == cause).sum() == 10
    words = printed(print_result, result)
    assert "undecoded 0 expired 0 overflow 0" in words and f"{name} 10" in words
    assert key(netsim.plot_loss_causes(result, ax)) == [name]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([row["loss"]])
    assert ending in packet_timelines(result, "ThreeBlocks", 1)[0].words()
    assert name in key(netsim.plot_worst_packets(result, ax.figure.add_subplot()))


def test_the_third_user_waits_a_frame_for_the_pdcch(ax, printed):
    result = run(cell(count=3, deadline_ms=2))
    assert key(netsim.plot_latency_split(result, ax)) == ["wait for the PDCCH", "on the air"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.7 / 3, 0.6])
    assert "mean 0.833 ms wait for the PDCCH 0.233 ms on the air" in printed(print_result, result)
    (slowest,) = packet_timelines(result, "ThreeBlocks", 1)
    assert "waited 0.700 ms for room on the PDCCH" in slowest.words()


def test_the_split_adds_up_with_missed_grants_and_reordering():
    result = run(cell(deadline_ms=20, tries=8, period_ms=0.7, pdcch_error=0.2))
    for packet in result.packets.query("outcome == 'delivered'").to_dict("records"):
        split_s = formatting.latency_split_s(packet)
        assert sum(split_s.values()) == pytest.approx(packet["latency_s"])
        assert min(split_s.values()) >= 0 == split_s["retransmission"]  # no block fails at 30 dB
    split_s = formatting.latency_split_s(row := result.summary.iloc[-1])
    assert sum(split_s.values()) == pytest.approx(row["latency_mean_s"])
    assert split_s["missed grants"] > 0 and split_s["reordering"] > 0
    assert "missed grants took" in packet_timelines(result, "ThreeBlocks", 1)[-1].words()


def test_it_says_how_often_a_grid_was_fitted(printed, tmp_path, no_pictures):
    scenario = cell() | {"warmup_frames": 30}
    result = netsim.run(scenario, ThreeBlocks(ragged=True), frames=100, out=tmp_path / "r")
    assert "grants in 10 of 10 busy frames" in printed(print_result, result)
    assert "grants in 10 of 10 busy frames" in (tmp_path / "r" / "report.html").read_text("utf-8")


def test_a_cell_without_control_channels_shows_none_of_them(result, printed):
    words = printed(print_result, result)
    assert "overflow 0 0 Pending" in words
    assert not any(word in words for word in ("PDCCH", "utilisation", "Latency mean", "blocked"))


def test_the_grid_tells_the_pdcch_from_the_dmrs(ax):
    netsim.plot_grid(run(cell()), ax)
    closed = [(bar.get_y() + 0.5) % 8 for bar in ax.patches if bar.get_hatch()]
    assert closed == [0, 0, 0, 1, 1, 1]
    assert key(ax)[-2:] == ["PDCCH", "reference signals"]


def test_the_cause_is_stored_as_a_dictionary(tmp_path, no_pictures):
    run(cell(count=3), out=tmp_path / "r")
    assert set(netsim.load(tmp_path / "r").packets["cause"]) == {"", "blocked"}
    file = pq.ParquetFile(tmp_path / "r" / "packets.parquet")
    assert file.metadata.row_group(0).column(file.schema.names.index("cause")).has_dictionary_page


def test_replications_weigh_parts_by_packets_and_utilisation_by_frames():
    runs = {"point": 1, "delivered": [1, 3], "frames": [300, 100]}
    table = pd.DataFrame(runs | {"blocked_s": [4.0, 0.0], "utilisation": [0.2, 0.6]})
    assert combine(table, "blocked_s", ["point"])["value"].item() == 1
    pooled = combine(table, "utilisation", ["point"]).iloc[0]
    assert list(pooled[["value", "high"]]) == pytest.approx([0.3, 1])


@pytest.mark.parametrize("replications", [1, 2])
def test_an_estimates_causes_add_up(replications, in_process, printed):
    scenario = cell(deadline_ms=5, tries=2, pdcch_error=0.2, dtx_to_ack=0.2)
    estimate = netsim.estimate_loss(scenario, "edf", frames=5000, replications=replications)
    losses = estimate.causes.query("user == 'cell'").set_index("cause")["loss"]
    assert list(losses.index) == ["undecoded", "expired", "overflow", *CONTROL_CAUSES]
    assert losses.sum() == pytest.approx(estimate.value)
    assert list(losses[CONTROL_CAUSES]) == pytest.approx([0.2 * 0.8 * 0.2, 0.2 * 0.2, 0], abs=0.02)
    assert "misread feedback" in printed(print_estimates, {"edf": estimate}, scenario)
    assert "Missed grant" in estimate._repr_html_()


def test_a_typical_loss_names_its_cause(example_window, ax):
    typical = example_window(["a", "b"])
    typical.packets.loc[typical.packets["is_tagged"], "cause"] = "blocked"
    assert "waiting for room on the PDCCH" in caption(typical)
    plot_example(typical, ax)
    assert "blocked" in key(ax) and "expired" not in key(ax)


def test_the_radio_in_an_engineers_words():
    radio = {"bandwidth_mhz": 40, "spacing_khz": 30, "slots_per_frame": 7, "tx_power_dbm": 24}
    radio |= {"tdd": "DSUDSU", "special_symbols": [10, 6], "special_uplink_symbols": 2}
    scenario = {
        "cell": radio,
        "link": {"code": "nr", "grant_shapes": "nr"},
        "control": {"symbols": 2, "nack_to_ack": 0.001},
        "users": [{"name": "a", "count": 3, "grant": "configured"}, {"name": "b"}],
    }
    assert list(radio_words(scenario)) == [
        "40 MHz",
        "24 dBm in each symbol",
        "grants of 12 subcarriers",
        "TDD DSUDSU (10:2:2, 6:6:2)",
        "NR LDPC code with MCS table 3",
        "a PDCCH of 2 symbols and 34 CCEs, NACK to ACK 0.001",
        "SPS for 3 users",
    ]
