"""The running totals against the same figures worked out from all the packets."""

from itertools import groupby

import numpy as np
import pytest

import netsim
from netsim.report import formatting


@pytest.fixture(scope="module")
def result(one_user, even_power):
    traffic = {"kind": "poisson", "rate_hz": 500}
    scenario = one_user(count=3, bits=130, deadline_ms=4, survival_ms=1, traffic=traffic)
    return netsim.run(scenario, even_power(most_bits=130), 30_001)


def own_packets(result, user):
    return result.packets if user == "cell" else result.packets[result.packets["user"] == user]


@pytest.mark.parametrize("user", ["u-1", "u-3", "cell"])
def test_cdf_and_percentiles(result, user):
    packets = own_packets(result, user).query("outcome != 'pending'")
    latency_s = np.sort(packets["latency_s"].fillna(np.inf))
    cdf, row = result.latency_cdf(user), result.summary.set_index("user").loc[user]
    assert np.allclose(cdf["cdf"], latency_s.searchsorted(cdf["latency_s"], "right") / len(packets))
    assert cdf["cdf"].iloc[-1] == pytest.approx(row["reliability"])
    for name, level in (("p50", 0.5), ("p99", 0.99), ("p999", 0.999)):
        exact_s = np.quantile(latency_s, level, method="inverted_cdf")
        assert exact_s <= row[f"latency_{name}_s"] <= exact_s * 1.003
    assert row["latency_mean_s"] == pytest.approx(packets["latency_s"].mean())
    assert row["queueing_s"] == pytest.approx(packets["queueing_s"].mean())


def test_runs_of_losses_and_availability(result):
    packets = own_packets(result, "u-3").query("outcome != 'pending'")
    end_s = 30_001 * 6 / 14e3
    arrivals_s = packets["arrival_s"].to_numpy()
    deliveries_s = np.append(packets["arrival_s"] + packets["latency_s"], end_s)
    grace_s = result.summary["deadline_s"].iloc[0] + 1e-3
    lengths, down_s, place = [], 0, 0
    for lost, run in groupby(packets["outcome"] != "delivered"):
        length = len(list(run))
        if lost:
            lengths.append(length)
            down_s += max(0, np.nanmin(deliveries_s[place:]) - arrivals_s[place] - grace_s)
        place += length
    runs = result.tables["loss_runs"].query("user == 'u-3'")
    assert list(np.repeat(runs["length"], runs["runs"])) == sorted(lengths)
    row = result.summary.set_index("user").loc["u-3"]
    assert row["longest_loss_run"] == max(lengths) > 2
    assert row["availability"] == pytest.approx(1 - down_s / end_s)
    assert row["availability_low"] < row["availability"] < row["availability_high"]


def test_queue_length_obeys_littles_law(result):
    end_s = 30_001 * 6 / 14e3
    stays_s = result.packets["settled_s"].fillna(end_s) - result.packets["arrival_s"]
    queue = result.tables["queue"].query("user == 'cell'")
    assert queue["mean_packets"].mean() == pytest.approx(stays_s.sum() / end_s)


def test_worst_packets_include_the_slowest(result):
    assert result.tables["worst_packets"]["latency_s"].max() == result.packets["latency_s"].max()


def test_a_percentile_needs_enough_packets(one_user, even_power):
    row = netsim.run(one_user(bits=50), even_power(), 500).summary.iloc[-1]
    assert formatting.latency(row["latency_p99_s"]) == "0.214 ms"
    assert formatting.latency(row["latency_p999_s"]) == "too few packets"
    assert formatting.reliability(row) == "> 99.264%"  # 0.025 ** (1 / 500)


@pytest.mark.parametrize(
    "share, text", [(1 - 1e-9, "99.999999900%"), (0.5, "50.0%"), (0.99996, "99.99600%")]
)
def test_reliability_is_never_rounded_up_to_100(share, text):
    assert formatting.percent(share).rstrip("%0") == text.rstrip("%0")


def test_paired_differences(one_user, even_power, error):
    class Weaker(even_power):
        def schedule(self, frame):
            allocation = super().schedule(frame)
            allocation.power_w *= 0.98
            return allocation

    result = netsim.compare(one_user(bits=158), [even_power(), Weaker()], 20_000)
    row = result.differences().query("user == 'cell' and metric == 'loss'").iloc[0]
    width = row["high"] - row["low"]
    assert row["difference"] == pytest.approx(error(9.8, 48, 158) - error(10, 48, 158), abs=width)
    alone = result.summary.iloc[-1]
    assert width < (alone["loss_high"] - alone["loss_low"]) * 0.7


def test_pairing_pays_when_both_lose_in_the_same_fades(one_user, even_power):
    class Twin(even_power):
        pass

    scenario = one_user(subcarriers=1, fading="rayleigh", snr_db=15, bits=18)
    scenario["channel"]["doppler_hz"] = 30
    result = netsim.compare(scenario, [even_power(), Twin()], 5000)
    row = result.differences().query("user == 'cell' and metric == 'loss'").iloc[0]
    alone = result.summary.iloc[-1]
    assert row["difference"] == 0
    assert 0 < row["high"] - row["low"] < (alone["loss_high"] - alone["loss_low"]) / 4
