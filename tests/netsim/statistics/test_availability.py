"""Verdicts on availability, counted and estimated, against closed forms."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim import cli

FRAME_MS = 0.5
FIELD = Path(__file__).parents[2] / "field" / "survives-but-missed" / "case.toml"
VERDICTS = ["verdict", "availability_verdict"]


@pytest.fixture
def drive(one_user):
    """Packets are lost independently, and it is down for a frame after each two in a row."""

    def build(bits=181, **user):
        traffic = {"kind": "periodic", "period_ms": FRAME_MS}
        user = {"deadline_ms": FRAME_MS, "survival_ms": FRAME_MS, "traffic": traffic} | user
        scenario = one_user(4, 14, bits=bits, link={"decode": "end_of_block"}, **user)
        scenario["cell"]["spacing_khz"] = 30
        return scenario

    return build


def on_tdd(scenario, **traffic):
    """One frame in five is for the uplink."""
    scenario["cell"]["tdd"] = "DDDDU"
    scenario["users"][0]["traffic"] |= traffic
    return scenario


@pytest.mark.parametrize(
    ("targets", "judged_by", "expected"),
    [
        ({}, "loss", ["missed", "missed"]),
        ({"loss_target": 0.05}, "loss", ["missed", "met"]),
        ({"availability_target": 0.95}, "availability", ["met", "met"]),
        ({"availability_target": 0.999}, "availability", ["missed", "missed"]),
        ({"availability_target": 0.95, "loss_target": 0.3}, "loss and availability", ["met"] * 2),
        (
            {"availability_target": 0.95, "loss_target": 0.05},
            "loss and availability",
            ["missed", "met"],
        ),
        (
            {"availability_target": 0.999, "loss_target": 0.3},
            "loss and availability",
            ["missed", "missed"],
        ),
    ],
)
def test_the_verdict_follows_the_targets_that_are_stated(
    drive, even_power, error, targets, judged_by, expected
):
    assert 0.08 < error(10, 56, 181) < 0.18  # and its square is the downtime
    scenario = drive(**targets)
    result = netsim.run(scenario, even_power(), 3000)
    estimate = netsim.estimate_loss(scenario, even_power(), 500, replications=2, workers=1)
    for found in (result, estimate):
        rows = [*found.summary[VERDICTS].values.tolist(), *found.groups[VERDICTS].values.tolist()]
        assert rows == [expected] * 3
        user = found.summary.iloc[0]
        default = 1 - targets.get("loss_target", 1e-3)
        assert user["availability_target"] == targets.get("availability_target", default)
        assert user["judged_by"] == judged_by
        assert math.isnan(user["loss_target"]) == (judged_by == "availability")


def test_without_a_survival_time_only_a_stated_target_is_judged(drive, even_power, error):
    row = netsim.run(drive(survival_ms=None), even_power(), 100).summary.iloc[0]
    assert row["availability_verdict"] == "none" and math.isnan(row["availability_target"])
    scenario = drive(survival_ms=None, availability_target=0.95)
    row = netsim.run(scenario, even_power(), 3000).summary.iloc[0]
    assert row["availability_low"] < 1 - error(10, 56, 181) < row["availability_high"]
    assert row["verdict"] == "missed"


def test_a_count_without_an_outage_needs_enough_packets(drive, even_power):
    """No outage in n packets shows a downtime below 3.69 / n."""
    scenario = drive(bits=50, availability_target=0.999)
    row = netsim.run(scenario, even_power(), 1000).summary.iloc[0]
    assert row["verdict"] == "undecided"
    assert row["more_frames"] == pytest.approx(2690, rel=0.05)


def test_a_run_until_decided_stops_for_the_availability(drive, even_power):
    scenario = on_tdd(drive(bits=50, availability_target=0.999), offset_ms=0)
    row = netsim.run(scenario | {"until_decided": True}, even_power(), 10**6).summary.iloc[0]
    assert row["loss"] == pytest.approx(0.2, abs=1e-3)
    assert row["verdict"] == "met" and 3690 < row["frames"] < 20_000


def test_a_short_recording_cannot_show_a_high_availability(drive, even_power, tmp_path):
    np.save(tmp_path / "h.npy", np.exp(1j * np.arange(20.0)).reshape(1, 5, 4))
    scenario = drive(bits=20, availability_target=0.99)
    scenario["channel"] = {"fading": "replay", "file": str(tmp_path / "h.npy")}
    result = netsim.run(scenario, even_power(), 2000)
    estimate = netsim.estimate_loss(scenario, even_power(), 600, replications=2, workers=1)
    for row in (result.summary.iloc[0], estimate.summary.iloc[0]):
        assert row["availability_low"] < 0.5 and row["verdict"] == "undecided"


@pytest.mark.parametrize(("deadline_frames", "verdict"), [(2.9, "met"), (1.9, "undecided")])
def test_an_unknown_phase_must_keep_the_service_up_too(drive, deadline_frames, verdict):
    """The phases without a slot span 3 + 1/14 frames less the deadline.

    Two packets, a frame apart, can both fall into them only with the shorter deadline.
    """
    scenario = drive(bits=20, deadline_ms=deadline_frames * FRAME_MS, availability_target=0.9)
    scenario["cell"]["tdd"] = "DDDUU"
    row = netsim.run(scenario, "edf", 1000).summary.iloc[0]
    assert row["worst_phase_downtime"] == pytest.approx(0.2 * (verdict != "met"), abs=0.005)
    assert row["verdict"] == verdict
    for offset in np.arange(0.02, 1, 0.08):
        overrides = {"users.traffic.offset_ms": offset * FRAME_MS}
        given = netsim.run(scenario, "edf", 100, overrides=overrides).summary
        assert 1 - given["availability"][0] <= row["worst_phase_downtime"] + 0.01


def test_a_mean_over_offsets_does_not_hide_those_with_outages(drive):
    """Two in a row are lost at 2% of the offsets, so the mean is well within the target."""
    scenario = drive(bits=20, deadline_ms=2.05 * FRAME_MS, availability_target=0.95)
    scenario["cell"]["tdd"] = "DDDUU"
    row = netsim.estimate_loss(scenario, "edf", budget_s=2, workers=1).summary.iloc[0]
    assert row["availability_low"] > 0.95
    assert row["verdict"] == "undecided" and row["more_s"] == math.inf


@pytest.mark.parametrize(("factor", "verdict"), [(2, "met"), (0.5, "missed")])
def test_an_estimate_finds_rare_outages_beside_common_losses(
    drive, even_power, error, factor, verdict
):
    """An outage is a rare loss just before or after the packet that the pattern loses."""
    down = 2 / 5 * error(10, 56, 143)
    assert 1e-8 < down < 1e-5
    scenario = on_tdd(drive(bits=143, availability_target=1 - factor * down), offset_ms=0)
    row = netsim.estimate_loss(scenario, even_power(), budget_s=8, workers=1).summary.iloc[0]
    assert row["method"] == "counted" and row["verdict"] == verdict
    width = row["availability_high"] - row["availability_low"]  # four standard errors
    assert 1 - row["availability"] == pytest.approx(down, abs=width)
    assert width < down


def test_a_search_follows_the_availability(drive, in_process):
    """Every power loses a fifth of the packets."""
    scenario = on_tdd(drive(bits=20, availability_target=0.99), offset_ms=0)
    found = netsim.capacity(scenario, "users", schedulers=["edf"], frames=1000, high=3, workers=1)
    assert found.summary["met"][0] == 3


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ("--set users.traffic.offset_ms=0", "Availability targets undecided"),
        ("--set users.traffic.offset_ms=0 --estimate --budget 5", "target 99.999% met"),
        ("--set users.traffic.offset_ms=0 --set users.availability_target=0.99", "(99% up) met"),
    ],
)
def test_a_drive_that_never_loses_two_in_a_row(options, line, monkeypatch, capsys, tmp_path):
    words = ["netsim", "run", str(FIELD), *options.split(), "--out", str(tmp_path / "out")]
    monkeypatch.setattr(sys, "argv", words)
    with pytest.raises(SystemExit):
        cli.main()
    assert line in " ".join(capsys.readouterr().out.split())
    assert "target: 99" in (tmp_path / "out" / "report.html").read_text("utf-8")
