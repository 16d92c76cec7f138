import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import netsim
from netsim.campaign.bracket import Bracket
from netsim.campaign.scales import LoadScale, PowerScale, UsersScale
from netsim.inputs.arrivals import arrival_batches
from netsim.scenario.loading import load_scenario

pytestmark = pytest.mark.usefixtures("project")
STEADY = {"channel.fading": "none", "link.decode": "end_of_block"}


def search(bracket, verdict):
    while places := bracket.next_places():
        assert not set(places) & set(bracket.verdicts)
        bracket.verdicts |= {place: verdict(place) for place in places}
    return bracket


def test_the_search_finds_both_edges_wherever_they_are():
    size = 20
    for met, missed in itertools.combinations(range(-1, size + 1), 2):
        words = ["met"] * (met + 1) + ["undecided"] * (missed - met - 1) + ["missed"] * size
        for start, stride in itertools.product((0, 7, size - 1), (1, 4)):
            found = search(Bracket(size, start, stride), words.__getitem__)
            assert found.met == (met if met >= 0 else None)
            assert found.missed == (missed if missed < size else None)
            assert len(found.verdicts) <= 4 * math.log2(size) + 2


def test_whatever_the_verdicts_it_ends_and_claims_only_what_it_saw():
    rng, contradicted = np.random.default_rng(1), 0
    for _ in range(500):
        words = rng.choice(["met", "missed", "undecided"], 30)
        found = search(Bracket(30, 10, 3), words.__getitem__)
        assert found.met is None or words[found.met] == "met"
        assert found.missed is None or words[found.missed] == "missed"
        assert None in (found.met, found.missed) or found.met < found.missed
        contradicted += bool(found.contradictions)
    assert contradicted


def test_a_lucky_value_is_not_taken_for_the_edge():
    words = ["met"] * 10 + ["missed"] * 40 + ["met"] + ["missed"] * 49
    found = search(Bracket(100, 50, 35), words.__getitem__)
    assert (found.met, found.missed, found.contradictions) == (9, 10, [50])


def test_a_load_that_keeps_arrivals_on_the_ticks_is_such_a_value(performed):
    row = netsim.capacity("s.toml", "load", low=0.8, frames=1000, overrides=STEADY).summary.iloc[0]
    assert math.isnan(row["met"]) and row["missed"] == 0.8
    assert "not monotonic: the harder 1 x met it, but 0.98 x missed it" in row["note"]
    assert "off the frame ticks" in row["note"]


def test_a_probe_plays_the_whole_trace(performed):
    rows = (f"{n * 3e-3},{100 if n < 600 else 1000}\n" for n in range(700))  # 7 frames apart
    Path("t.csv").write_text("time_s,bits\n" + "".join(rows))
    overrides = STEADY | {"users.traffic": {"kind": "trace", "file": "t.csv"}}
    overrides["users.loss_target"] = 0.03
    found = netsim.capacity("s.toml", high=1, frames=5000, overrides=overrides)
    assert set(found.probes["verdict"]) == {"missed"}


def test_least_power_by_counting_brackets_the_closed_form(performed, error):
    overrides = STEADY | {"users.error_target": 0.05}
    result = netsim.capacity("s.toml", "power", frames=2048, resolution=0.5, overrides=overrides)
    snr_db = brentq(lambda snr_db: error(10 ** (snr_db / 10), 48, 120) - 0.05, 0, 20)
    row = result.summary.iloc[0]
    assert row["missed"] < 27 + snr_db - 10 < row["met"] <= row["missed"] + 1


@pytest.mark.slow
def test_least_power_for_seven_nines_by_estimation(performed, error):
    overrides = STEADY | {"users.error_target": 1e-7}
    result = netsim.capacity("s.toml", "power", frames=500, estimate=True, overrides=overrides)
    snr_db = brentq(lambda snr_db: error(10 ** (snr_db / 10), 48, 120) - 1e-7, 0, 20)
    row = result.summary.iloc[0]
    assert row["missed"] < 27 + snr_db - 10 < row["met"] == row["missed"] + 0.25


def test_most_users_is_the_closed_form(performed, error):
    overrides = STEADY | {"cell.subcarriers": 60, "users.bits": 150}
    row = netsim.capacity("s.toml", frames=600, overrides=overrides).summary.iloc[0]
    most = max(users for users in range(1, 60) if error(10, 60 // users * 6, 150) <= 0.01)
    assert (row["met"], row["missed"], row["note"]) == (most, most + 1, "")


def test_highest_load_brackets_the_closed_form(performed, even_power):
    """One packet is served in each frame, so above a load of 1 a share 1 - 1/load is lost."""
    overrides = STEADY | {
        "cell.subcarriers": 32,  # so that a packet's last slot is enough for it
        "users.snr_db": 30,
        "users.deadline_ms": "12/14",
        "users.loss_target": 0.2,
    }
    result = netsim.capacity(
        "s.toml",
        "load",
        schedulers=[even_power(most_bits=120)],
        frames=1000,
        resolution=0.1,
        overrides=overrides,
    )
    row = result.summary.iloc[0]
    assert 1.05 < row["met"] < 1 / (1 - 0.2) < row["missed"] < 1.5


def test_a_probe_stops_at_the_first_miss_while_another_user_is_undecided(performed):
    with Path("s.toml").open("r+") as file:
        user = file.read().partition("[[users]]")[2]
        file.write("[[users]]" + user.replace('"u"', '"v"').replace("snr_db = 10", "snr_db = 60"))
    overrides = {"users.v.error_target": 1e-9}
    probes = netsim.capacity(
        "s.toml", "power", low=27, high=27, frames=8192, overrides=overrides
    ).probes
    assert list(probes["verdict"]) == ["missed", "undecided", "missed"]
    assert set(probes["frames"]) == {1024}


def test_what_counting_cannot_decide_is_said(performed, command):
    words = "capacity s.toml --set users.error_target=1e-7 --set users.snr_db=40 --high 3 --out o"
    words += " --set channel.fading=none"
    status, text = command(words)
    assert status == 0
    assert "nothing was shown to meet it, even at the search limit of 1" in text
    assert "nothing was shown to miss it, even at the search limit of 3" in text
    assert "1 to 3" in text
    assert "--estimate" in text
    probes = len(performed)
    assert netsim.load_campaign("o")["users"].nunique() == probes
    assert command(words) == (status, text)
    assert len(performed) == probes
    assert not Path("o/earlier").exists()


def test_a_failed_probe_ends_only_its_own_search(performed, command, monkeypatch):
    monkeypatch.setenv("RAISE_AT_BITS", "120")
    status, text = command("capacity s.toml --scheduler even.py:Fragile --scheduler even.py:Even")
    assert status == 1
    assert "Fragile: the search stopped because the probe at 1 failed" in text
    assert "unlucky size" in text
    assert "Even: the search stopped" not in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"search": "powers"}, "did you mean 'power'"),
        ({"groups": ["v"]}, "no .*users.* is named 'v'"),
        ({"search": "power", "groups": ["u"]}, "whole cell"),
        ({"low": 5, "high": 2}, "must not be above"),
        ({"high": 2.5}, "whole numbers"),
        ({"high": 5000}, "to 1000"),
        ({"search": "load", "low": 0}, "above 0"),
        ({"search": "load", "resolution": 1e-9}, "too fine"),
        ({"resolution": math.nan}, "resolution"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(netsim.ScenarioError, match=message):
        netsim.capacity("s.toml", **arguments)


def test_users_grow_in_the_scenarios_proportions():
    scenario = load_scenario("default")  # groups of 1, 1 and 2

    def counts(total, groups=None):
        return [user.count or 1 for user in UsersScale(scenario, groups).at(total).users]

    assert [counts(4), counts(12), counts(5, ["fast"])] == [[1, 1, 2], [3, 3, 6], [1, 5, 2]]
    growth = np.diff([counts(total) for total in range(3, 40)], axis=0)
    assert growth.min() == 0
    assert set(growth.sum(axis=1)) == {1}


@pytest.mark.parametrize(
    "traffic",
    [
        {"kind": "poisson", "rate_hz": 2000},
        {"kind": "periodic", "period_ms": 0.5, "jitter_ms": 0.5, "offset_ms": "random"},
        {"kind": "on_off", "rate_hz": 4000, "on_ms": 0.5, "off_ms": 0.5},
        {"kind": "alarm", "rate_hz": 2000},
        {"kind": "trace", "file": "t.csv", "loop": True, "loop_ms": 1},
        [{"kind": "poisson", "rate_hz": 1000}, {"kind": "periodic", "period_ms": 1}],
    ],
)
def test_load_multiplies_the_packet_rate_of_every_kind(traffic):
    Path("t.csv").write_text("time_s\n0\n0.0005\n")
    scenario = load_scenario("s.toml", {"users.traffic": traffic, "frames": 14_000})  # 6 s
    packets = sum(len(batch.time) for batch in arrival_batches(LoadScale(scenario, None).at(3)))
    expected = 3 * 2000 * 6
    variance = 4 * expected  # that of on/off, the largest
    assert packets == pytest.approx(expected, abs=4 * math.sqrt(variance))


def test_power_moves_what_is_stated_relative_to_it():
    scenario = PowerScale(load_scenario("s.toml", {"cell.slot_power_dbm": 22}), None).at(24)
    assert (scenario.cell.slot_power_dbm, scenario.users[0].snr_db) == (19, 7)


def test_a_scaled_scenario_keeps_its_plug_in_objects():
    scheduler = dataclasses.make_dataclass("Mine", ["share"])(0.5)
    scenario = load_scenario("s.toml", {"schedulers": [scheduler]})
    assert UsersScale(scenario, None).at(2).schedulers[0] is scheduler
