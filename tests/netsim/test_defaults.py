"""Scenarios that leave things unsaid, each against a value worked out by hand."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import netsim
from netsim.errors import PluginError, ScenarioError
from netsim.inputs import backlog
from netsim.inputs.channel import Channel
from netsim.report import formatting
from netsim.scenario.loading import load_scenario
from netsim.statistics.replications import combine

CASES = Path(__file__).parents[1] / "field"


def run(case, scheduler=None, frames=None, **overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return netsim.run(CASES / case / "case.toml", scheduler, frames, overrides=keys)


# The power of one slot


def test_three_downlink_symbols_do_not_spend_the_power_of_fourteen():
    assert run("special-slot-power").summary["loss"][0] > 0.98
    assert run("special-slot-power", cell__slot_power_dbm=27).summary["verdict"][0] == "met"


@pytest.mark.parametrize("scheduler", ["edf", "sca", "max-reliability", "min-latency"])
@pytest.mark.parametrize("radio", [{"cell.tdd": "DDDSU"}, {"link.code": "nr"}])
def test_no_slot_of_a_real_radio_exceeds_its_even_share(one_user, scheduler, radio):
    scenario = one_user(72, 14, "rayleigh", traffic={"kind": "poisson", "rate_hz": 500})
    radio = radio | {"cell.grant_subcarriers": 12, "cell.power_dbm": 24 + 10 * np.log10(14)}
    grids = netsim.run(scenario, scheduler, 50, overrides=radio).tables["grids"]
    assert 0 < grids.groupby(["frame", "slot"])["power_w"].sum().max() < 0.2512  # 24 dBm


class FirstSlot:
    """Puts a multiple of the frame's budget into its first slot."""

    def __init__(self, budgets=1):
        self.budgets = budgets

    def schedule(self, frame):
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:, 0] = 0
        power_w = (owner == 0) * self.budgets * frame.power_w / len(owner)
        return netsim.Allocation(owner, power_w, frame.bits)


def test_a_plug_in_that_ignores_the_default_limit_is_turned_down_and_counted():
    result = run("special-slot-power", FirstSlot(), 100, channel__fading="none")
    assert result.packets["sinr_db"].tolist() == pytest.approx([3] * 50)  # the even power's
    assert result.manifest["runs"][0]["counters"] == {"frames_turned_down_to_slot_power": 50}
    with pytest.raises(PluginError, match="illegal"):
        run("special-slot-power", FirstSlot(budgets=2), 100)


# Outages


def test_jitter_does_not_turn_single_losses_into_outages():
    result = run("jitter-outages", frames=100_000, users__error_target=0.05)
    packets, row = result.packets, result.summary.iloc[0]
    runs = result.tables["loss_runs"].query("user == 'drive'").set_index("length")["runs"]
    assert row["outages"] == runs[runs.index > 1].sum() > 10
    lost = packets["outcome"].isin(["undecoded", "expired"])
    next_delivery_s = (packets["arrival_s"] + packets["latency_s"]).bfill()
    down_s = (next_delivery_s - packets["arrival_s"] - 3e-3)[lost & ~lost.shift(fill_value=False)]
    assert row["availability"] == pytest.approx(1 - down_s.clip(lower=0).sum() / 25)


# Movement


@pytest.mark.parametrize(("carrier", "doppler_hz"), [({}, 9.729), ({"carrier_ghz": 28}, 77.83)])
def test_a_tdl_changes_at_a_walking_pace(one_user, carrier, doppler_hz):
    scenario = one_user(1, count=500)
    scenario["channel"] = {"fading": "tdl-c", "delay_spread_ns": 100} | carrier
    channel, users = Channel(load_scenario(scenario)), np.arange(500)
    lag = round(0.15 / doppler_hz / (6 / 14e3))
    starts = np.arange(20) * 10_000
    pairs = [[channel.gains(at + step, users)[1].copy() for at in starts] for step in (0, lag)]
    expected = special.j0(2 * np.pi * doppler_hz * lag * 6 / 14e3) ** 2
    assert np.corrcoef(np.reshape(pairs, (2, -1)))[0, 1] == pytest.approx(expected, abs=0.04)


def test_old_reports_of_a_channel_that_is_new_in_every_frame_are_refused(one_user):
    with pytest.raises(ScenarioError, match="doppler_hz or speed_kmh"):
        netsim.run(one_user(fading="rayleigh"), overrides={"channel.knowledge.delay_ms": 1})


# Goodput and power


class Short:
    def arrivals(self, rng):
        return ((ms / 1e3, 256) for ms in range(200))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"frames": 480},  # a silence of only six gaps
        {"users__traffic__offset_ms": 1500},
        {"users__traffic": {"kind": "plugin", "use": Short}},
    ],
)
def test_goodput_and_power_leave_out_the_silence_around_a_trace(keys):
    summary = run("short-trace-goodput", **keys).summary
    assert list(summary["goodput_bps"]) == pytest.approx([256e3] * 2)
    assert list(summary["power_w"]) == pytest.approx([0.5012 * 6 / 14] * 2, rel=0.02)


@pytest.mark.parametrize(
    "traffic",
    [
        {"kind": "alarm", "rate_hz": 0.5, "packets": 50, "spread_ms": 50},
        {"kind": "trace", "file": "short.csv", "loop": True, "loop_ms": 10_000},
    ],
)
def test_silences_within_the_traffic_do_count(traffic):
    row = run("short-trace-goodput", users__traffic=traffic, users__bits=256).summary.iloc[0]
    assert row["goodput_bps"] == pytest.approx(256 * row["delivered"] / (10_000 * 6 / 14e3))
    assert row["delivered"] > 0


def test_a_sparse_flow_is_averaged_over_its_whole_file(tmp_path):
    rows = [f"{ms},32,{'rare' if ms in (7, 8) else 'usual'}" for ms in range(1000)]
    (tmp_path / "t.csv").write_text("\n".join(["time_ms,bytes,flow", *rows]))
    user = {"snr_db": 20, "deadline_ms": 1, "error_target": 1e-5}
    trace = {"kind": "trace", "file": str(tmp_path / "t.csv")}
    users = [
        user | {"name": f, "traffic": trace | {"filter": {"flow": f}}} for f in ("rare", "usual")
    ]
    users.append(
        user | {"name": "steady", "bits": 100, "traffic": {"kind": "periodic", "period_ms": 10}}
    )
    goodputs_bps = run("short-trace-goodput", frames=7000, users=users).summary["goodput_bps"]
    assert list(goodputs_bps) == pytest.approx([512, 255_488, 10_000, 266_000])


# Recordings

FIVE_TRIALS = stats.beta.ppf(0.975, 1, 5)  # Clopper and Pearson's limit for no loss in five


def test_five_looped_snapshots_are_five_trials():
    summary = run("five-snapshots", frames=5000).summary
    assert list(summary["loss"]) == [0, 0]
    assert list(summary["loss_high"]) == pytest.approx([FIVE_TRIALS] * 2)
    assert (summary["verdict"][0], summary["more_frames"][0]) == ("undecided", np.inf)
    assert "only 5 independent fades" in formatting.verdict_notes(summary)[0]
    whole = run("five-snapshots", frames=5000, channel__exhaustive=True).summary
    assert whole["verdict"][0] == "met"


def test_a_file_that_was_looped_before_it_was_saved_holds_no_more(tmp_path):
    np.save(tmp_path / "h.npy", np.tile(np.load(CASES / "five-snapshots/five.npy"), (200, 1)))
    summary = run("five-snapshots", frames=1000, channel__file=str(tmp_path / "h.npy")).summary
    assert summary["recorded_fades"][0] == 5


def test_a_run_until_decided_stops_when_nothing_more_can_be_decided():
    row = run("five-snapshots", frames=2**16, until_decided=True).summary.iloc[0]
    assert (row["verdict"], row["frames"]) == ("undecided", 1024)


def test_estimates_and_replications_find_no_more_fades_in_them():
    case = CASES / "five-snapshots/case.toml"
    for replications in (1, 3):
        found = netsim.estimate_loss(case, "sca", 200, replications=replications, workers=1)
        assert found.high >= FIVE_TRIALS - 1e-9
    table = netsim.sweep(case, {"users.snr_db": [12]}, frames=200, replications=5, workers=1)
    assert list(combine(table, "loss", ["user"])["high"]) == pytest.approx([FIVE_TRIALS] * 2)


@pytest.mark.parametrize(
    ("snapshots", "held", "period_frames", "fades"),
    [(1, 1, 1, 1), (1000, 1, 1, 1000), (1000, 1, 10, 100), (100, 10, 1, 100)],
)
def test_only_the_fades_that_packets_meet_count(tmp_path, snapshots, held, period_frames, fades):
    powers = np.random.default_rng(1).uniform(1, 2, (snapshots, 1)).repeat(held, axis=0)
    np.save(tmp_path / "h.npy", powers)
    channel = {"fading": "replay", "file": str(tmp_path / "h.npy"), "values": "power"}
    period_ms = period_frames * 6 / 14
    result = run(
        "five-snapshots", None, 10_000, channel=channel, users__traffic__period_ms=period_ms
    )
    assert result.summary["recorded_fades"][0] == pytest.approx(fades, rel=0.3)
    assert result.summary["verdict"][0] == "undecided"


# Queues


@pytest.mark.parametrize(
    "keys",
    [{}, {"users__count": 100, "users__queue_packets": 10**5, "users__traffic__rate_hz": 1e5}],
)
def test_a_queue_too_long_for_memory_is_refused_before_the_run(keys):
    with pytest.raises(ScenarioError, match=r"in this run .* lower queue_packets"):
        run("huge-queue", **keys)


def test_one_that_only_the_channel_causes_is_refused_when_it_forms(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BACKLOG_PACKETS", 5000)
    overloaded = {"users__traffic__rate_hz": 5e4, "users__snr_db": 5}
    with pytest.raises(ScenarioError, match=r"by frame .* lower queue_packets"):
        run("huge-queue", **overloaded)
    assert run("huge-queue", **overloaded, users__queue_packets=1000).summary["overflow"][0] > 5000


def test_the_limit_holds_for_a_whole_hall(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BACKLOG_PACKETS", 5000)
    with pytest.raises(ScenarioError, match="pile up"):
        run("huge-queue", "edf", 200, layout={"sites": [2, 1]}, users__traffic__rate_hz=1e5)


def test_generous_limits_alone_are_not_refused():
    assert run("huge-queue", frames=100, users__traffic__rate_hz=1e3).summary["loss"][0] == 0


# The outer loop


class FirstTransmissions:
    """Notes whether each first transmission of one user decoded, after the warm-up."""

    def __init__(self, name):
        self.inner, self.repeats, self.decoded = netsim.get_scheduler(name), set(), []

    def schedule(self, frame):
        if frame.transmissions.any():
            self.repeats.add(frame.index)
        return self.inner.schedule(frame)

    def on_feedback(self, feedback):
        if feedback.frame_index > 4000 and feedback.frame_index not in self.repeats:
            self.decoded.append(feedback.decoded[0])


@pytest.mark.filterwarnings("error:the outer loop")
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("sca", {"link__surplus": "best_effort"}),
        ("edf", {"link__surplus": "best_effort"}),
        ("edf", {"channel__knowledge__backoff_db": 20}),
    ],
)
def test_the_outer_loop_gives_the_bler_that_was_asked_for(name, keys, assert_share):
    spy, loop = FirstTransmissions(name), {"outer_loop": {"block_error": 0.1}}
    run("outer-loop-pinned", spy, 6000, scheduler__FirstTransmissions=loop, **keys)
    assert_share(spy.decoded, 0.9)


def test_or_says_that_it_is_at_its_limit():
    with pytest.warns(UserWarning, match="outer loop is at its limit of -30 dB"):
        counters = run("outer-loop-pinned", frames=100).manifest["runs"][0]["counters"]
    assert counters["users_with_outer_loop_at_its_limit"] == 1
    assert counters["first_transmission_bler"] < 0.05
