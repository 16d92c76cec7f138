"""The channel through the whole simulator."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import netsim
from schedulers import BUILT_INS


def loss(result):
    outcomes = result.packets.outcome
    return (outcomes[outcomes != "pending"] != "delivered").mean()


def test_stale_knowledge_raises_the_loss_and_back_off_restores_it(table):
    def loss_with(**knowledge):
        settings = {"doppler_hz": 60, "knowledge": knowledge}
        scenario = table(settings, "abcd", subcarriers=32, place={"snr_db": 30, "bits": 48})
        return loss(netsim.run(scenario, scheduler="equal-power", frames=2_500))

    stale = {"period_ms": 4, "delay_ms": 2}
    assert loss_with() <= 2e-4  # 0.1 of the 10,000 packets are expected to be lost
    assert loss_with(**stale) > 3e-3
    assert loss_with(**stale, backoff_db=8) <= 2e-4


@pytest.mark.parametrize("still", [{"doppler_hz": 0}, {"speed_kmh": 0, "carrier_ghz": 4}])
def test_a_static_channel_keeps_its_fades(make, sample, still):
    with pytest.warns(UserWarning, match="single draw"):
        channel = make(still, subcarriers=2000)
    gains = sample(channel, [0, 1, 10**9])[1][:, 0]
    assert (gains == gains[0]).all()
    assert stats.kstest(gains[0], "expon").pvalue > 1e-3


@pytest.mark.filterwarnings("ignore:without movement")
def test_the_interval_of_a_static_run_holds_the_loss_over_all_fades(table, even_power):
    # 200 bits on 100 REs need an SNR of 3, and a fade lies below 3 / 10 a quarter of the time.
    cell, place = {"slots_per_frame": 100, "slot_us": 10}, {"snr_db": 10, "bits": 200}
    scenario = table({"doppler_hz": 0}, subcarriers=1, place=place, cell=cell)
    rows = [netsim.run(scenario, even_power(), 300, seed).summary.iloc[0] for seed in range(12)]
    assert {0, 1} <= {row["loss"] for row in rows}
    assert all(row["loss_low"] < 1 - np.exp(-0.3) < row["loss_high"] for row in rows)


class Inverting:
    """Spends the power at which the known gain would give an SNR of 3, or 2 bits on each RE."""

    def schedule(self, frame):
        shape = (1, frame.slots)
        power_w = np.full(shape, min(3 / frame.gains[0, 0], frame.power_w / frame.slots))
        return netsim.Allocation(owner=np.zeros(shape, int), power_w=power_w, bits=frame.bits)


@pytest.mark.parametrize("backoff_db", [0, 6])
def test_the_loss_from_stale_knowledge_matches_its_integral(table, backoff_db):
    settings = {"doppler_hz": 150, "knowledge": {"delay_ms": 1, "backoff_db": backoff_db}}
    cell = {"slots_per_frame": 80, "slot_us": 12.5}
    scenario = table(settings, subcarriers=1, place={"snr_db": 80}, cell=cell)
    rho = special.j0(2 * np.pi * 0.15) ** 2

    def lost(ratio):
        """The density of the ratio of two correlated exponential powers, times the error."""
        density = (1 - rho) * (1 + ratio) / ((1 + ratio) ** 2 - 4 * rho * ratio) ** 1.5
        y = 1 + 3 * ratio * 10 ** (backoff_db / 10)
        return density * stats.norm.sf(
            (80 * np.log(y) - 160 * np.log(2)) / np.sqrt(80 * (1 - y**-2))
        )

    expected = integrate.quad(lost, 0, 5, points=[0.25, 1])[0]
    found = loss(netsim.run(scenario, scheduler=Inverting(), frames=10_000))
    assert found == pytest.approx(expected, abs=4.5 * np.sqrt(expected * (1 - expected) / 10_000))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("scheduler", BUILT_INS)
def test_zero_gains_lose_packets_and_cause_no_nan(table, tmp_path, scheduler):
    powers = np.ones((2, 3, 8))
    powers[1] = powers[:, 1] = powers[0, 2, ::2] = 0  # a user, a frame and single subcarriers
    np.save(tmp_path / "h.npy", powers)
    settings = {"fading": "replay", "file": tmp_path / "h.npy", "values": "power"}
    settings["drop_empty"] = False
    scenario = table(settings, "ab", subcarriers=8, place={"snr_db": 30, "bits": 16})
    result = netsim.run(scenario, scheduler=scheduler, frames=3)
    delivered = result.packets[result.packets.outcome == "delivered"]
    assert delivered.user.tolist() == ["a", "a"]
    assert delivered.arrival_s.tolist() == pytest.approx([0, 2e-3])
    assert np.isfinite(result.summary[["reliability", "power_w", "throughput_bps_hz"]]).all(
        axis=None
    )
