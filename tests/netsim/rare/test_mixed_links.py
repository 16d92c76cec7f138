"""Estimates where the links of one cell differ in their profile or their speed."""

import numpy as np
import pytest
from scipy import special, stats

import netsim
from netsim.inputs.channel.tdl import PROFILES
from netsim.inputs.drop import Drop
from netsim.inputs.tilts.stretch import Plan
from netsim.rare.batch import Task, players
from netsim.scenario.arguments import resolve_one
from netsim.scenario.loading import load_scenario

USES, BITS = 12 * 7, 168  # 2 bits on each RE, which takes an SNR of 3
K_FACTOR = 10**0.8985  # of TDL-D
HZ_PER_KMH = 3.5e9 / 3.6 / 299_792_458
FLAT = {"fading": "tdl-c", "delay_spread_ns": 0, "line_of_sight_fading": True}
IN_SIGHT = {"path_loss": "inf-dh", "carrier_ghz": 3.5, "line_of_sight": True}
# The error is the chance that the SNR falls short of a random threshold.
EDGES = np.linspace(0.8, 9, 165)
THRESHOLDS = (EDGES[1:] + EDGES[:-1]) / 2


def cell(channel, *users, units=1):
    """The users take turns, one frame each. One with a distance is in line of sight."""
    needs = {"bits": BITS * units, "error_target": 1e-7, "deadline_ms": 0.5}
    entries = []
    for place, user in enumerate(users):
        traffic = {"kind": "periodic", "period_ms": 0.5 * len(users), "offset_ms": 0.5 * place}
        entries.append(needs | {"name": f"u{place}", "traffic": traffic} | user)
    radio = {"subcarriers": 12 * units, "grant_subcarriers": 12, "slots_per_frame": 7}
    return {"cell": radio, "channel": channel, "users": entries}


def in_sight_at(snr_db, units=1):
    """The keys of a user, and of a cell whose power gives it this SNR at 10 m."""
    loss_db = 31.84 + 21.5 + 19 * np.log10(3.5)
    noise_dbm = -174 + 10 * np.log10(15e3 * USES * units)
    return {"distance_m": 10}, {"power_dbm": snr_db + loss_db + noise_dbm}


def assert_estimated(scenario, scheduler, truths, frames=4000, errors=None):
    """Within each interval's whole width, which is about four standard errors."""
    summary = netsim.estimate_loss(scenario, scheduler, frames).summary
    for place, truth in enumerate(truths):
        row = summary.iloc[place]
        assert row["method"] == "sampled"
        width = row["loss_high"] - row["loss_low"]
        assert abs(row["loss"] - truth) <= width + 4 * (errors[place] if errors else 0)
        assert row["loss_high"] < 3 * row["loss_low"]


@pytest.mark.slow
def test_flat_fading_in_and_out_of_sight(error, even_power):
    place, power = in_sight_at(25)
    scenario = cell(FLAT | IN_SIGHT, place | {"antennas": 2}, {"snr_db": 65})
    scenario["cell"] |= power
    shares = -np.diff(error(EDGES, USES, BITS))
    rice = stats.ncx2(4, 4 * K_FACTOR, scale=0.5 / (1 + K_FACTOR))
    truths = [rice.cdf(THRESHOLDS / 10**2.5) @ shares, THRESHOLDS / 10**6.5 @ shares]
    assert_estimated(scenario, even_power(), truths)


def over_taps(profile, snr_db, count=300_000):
    """The loss on 8 resource blocks with a delay spread of 200 ns, by numpy's own generator."""
    delays, powers_db = np.transpose(PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    turns = np.outer(delays * 200e-9, np.arange(8) * 12 * 15e3)
    response = np.sqrt(powers / powers.sum())[:, None] * np.exp(-2j * np.pi * turns)
    taps = np.random.default_rng(1).normal(0, 0.5**0.5, (count, 2 * len(delays))).view(complex)
    if profile == "tdl-d":
        taps[:, 0] = 1
    snr = 10 ** (snr_db / 10) * abs(taps @ response) ** 2
    margins = USES * np.log1p(snr).sum(axis=1) - 8 * BITS * np.log(2)
    losses = stats.norm.sf(margins / np.sqrt(USES * (1 - (1 + snr) ** -2.0).sum(axis=1)))
    return losses.mean(), stats.sem(losses)


@pytest.mark.slow
def test_selective_fading_in_and_out_of_sight(even_power):
    place, power = in_sight_at(13, units=8)
    channel = FLAT | IN_SIGHT | {"delay_spread_ns": 200}
    scenario = cell(channel, place | {"speed_kmh": 50}, {"snr_db": 19}, units=8)
    scenario["cell"] |= power
    truths, errors = zip(over_taps("tdl-d", 13), over_taps("tdl-c", 19), strict=True)
    assert_estimated(scenario, even_power(), truths, errors=errors)


class Inverting:
    """Spends the power at which the CSI promises an SNR of 3."""

    def schedule(self, frame):
        power_w = min(3 / frame.gains[0, 0], frame.power_w / frame.slots)
        shape = 1, frame.slots
        return netsim.Allocation(np.zeros(shape, int), np.full(shape, power_w), frame.bits)


def stale_loss(error, k_factor, speed_kmh, backoff_db):
    """Given the amplitude of 1 ms ago, today's is Gaussian about what is left of that."""
    angle = 2e-3 * np.pi * speed_kmh * HZ_PER_KMH
    j0 = special.j0(angle)
    radii = np.geomspace(1e-3, 5 + k_factor**0.5, 200)[:, None]
    then = radii * np.exp(2j * np.pi * np.arange(40) / 40)
    chances = radii**2 * np.exp(-(abs(then - k_factor**0.5) ** 2))
    means = k_factor**0.5 * np.exp(0.7j * angle) + j0 * (then - k_factor**0.5)
    needed = radii[..., None] ** 2 * THRESHOLDS[2::5] / (3 * 10 ** (backoff_db / 10))
    scale = (1 - j0**2) / 2
    shares = -np.diff(error(np.append(EDGES[::5], 9), USES, BITS))
    losses = special.chndtr(needed / scale, 2, abs(means[..., None]) ** 2 / scale) @ shares
    return (chances * losses).sum() / chances.sum()


def stale_cell(backoff_db, speeds_kmh):
    place, power = in_sight_at(90)
    channel = FLAT | IN_SIGHT | {"knowledge": {"delay_ms": 1, "backoff_db": backoff_db}}
    places = place, {"snr_db": 90}, {"snr_db": 90}
    users = [keys | {"speed_kmh": kmh} for keys, kmh in zip(places, speeds_kmh, strict=True)]
    scenario = cell(channel, *users)
    scenario["cell"] |= power
    return scenario, zip([K_FACTOR, 0, 0], speeds_kmh, strict=True)


@pytest.mark.slow
def test_stale_reports_at_three_speeds(error):
    scenario, links = stale_cell(12, [25, 5, 2])
    truths = [stale_loss(error, *link, 12) for link in links]
    assert_estimated(scenario, Inverting(), truths, 20_000)


def test_the_same_is_counted(error, assert_share):
    scenario, links = stale_cell(2, [50, 15, 30])
    for user in scenario["users"]:
        user["traffic"]["period_ms"] = 30  # so that packets meet nearly independent fades
    packets = netsim.run(scenario, Inverting(), 60 * 2000).packets
    for place, link in enumerate(links):
        outcomes = packets["outcome"][packets["user"] == f"u{place}"]
        assert_share(outcomes != "delivered", stale_loss(error, *link, 2))


@pytest.mark.slow
def test_a_hall_whose_other_sites_are_in_and_out_of_sight(error, even_power):
    channel = FLAT | {"shadowing": False}
    scenario = cell(channel, {"position_m": [50, 50], "speed_kmh": 20})
    sites_m = [[50, 51, 2], [20, 50, 2], [50, 15, 2]]
    scenario["layout"] = {"hall_m": [100, 100], "site_positions_m": sites_m, "neighbour_load": 1}
    scenario["layout"] |= {"clutter_density": 0.2, "clutter_size_m": 10}
    drops = (Drop(load_scenario(scenario | {"seed": seed})) for seed in range(1, 50))
    seed, drop = next(
        (seed, drop) for seed, drop in enumerate(drops, 1) if drop.is_los[0].tolist() == [1, 1, 0]
    )
    own, los, nlos = drop.full_snr[0]
    rice = stats.ncx2(2, 2 * K_FACTOR, scale=0.5 / (1 + K_FACTOR))
    quantiles = (np.arange(60) + 0.5) / 60
    levels = 1 + np.add.outer(los * rice.ppf(quantiles), nlos * stats.expon.ppf(quantiles))
    shares = -np.diff(error(EDGES, USES, BITS))
    truth = rice.cdf(levels[..., None] * THRESHOLDS / own).mean(axis=(0, 1)) @ shares
    assert_estimated(scenario | {"seed": seed}, even_power(), [truth])


@pytest.mark.parametrize("user", [0, 1])
def test_the_ratios_of_fades_belong_to_their_draws(user):
    """Half of the draws are true and half tilted, so (q - p) / (q + p) has the mean 0."""
    place, power = in_sight_at(15, units=8)
    channel = FLAT | IN_SIGHT | {"delay_spread_ns": 200, "rx_correlation": 0.5}
    users = place | {"speed_kmh": 50, "antennas": 2}, {"snr_db": 15, "speed_kmh": 10}
    scenario = cell(channel, *({"deadline_ms": 2} | each for each in users), units=8)
    scenario["cell"] |= power
    task = Task((user,), (0,), Plan(False, 3, follows_grant=False), None, 0, False, 0)
    ((_, player),) = players(resolve_one(scenario, "edf", None, 1, None), 1, [task])
    rng = np.random.default_rng(1)
    count = 150

    def log_ratios(tilt, law):
        player.draw(rng, dict.fromkeys(player.tilts, 0) | {tilt: law})
        return tilt.log_ratios.copy()

    for tilt in (each for each in player.tilts if "fades" in each.subject):
        true = np.array([log_ratios(tilt, 0) for _ in range(count)])
        overlaps = (1 / np.cosh(true.clip(-50, 50) / 2) ** 2).mean(axis=0)
        telling = np.flatnonzero((tilt.prior > 0) & (overlaps > 0.15) & (overlaps < 0.8))
        for law in telling[[0, -1]]:
            tilted = [log_ratios(tilt, law)[law] for _ in range(count)]
            terms = np.tanh(np.array([true[:, law], tilted]) / 2)
            assert abs(terms.mean(axis=1).sum()) < 4 * np.sqrt(terms.var(axis=1).sum() / count)
