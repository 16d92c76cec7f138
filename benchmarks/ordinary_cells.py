"""A seeded generator of ordinary cells, which nobody chose.

`ordinary_cell(seed, margin_db)` draws a band, a link, its control channels, a channel, its CSI,
interference, up to three groups of users and a scheduler. The margin is on a rough link budget, so
it sets the loss.
"""

import math

import numpy as np

import netsim


class EvenShares:
    """A plug-in that ignores the channel: adjacent units for each user, by its bits."""

    def schedule(self, frame):
        units = frame.gains.shape[1]
        ends = np.cumsum(np.sqrt(frame.bits))
        users = ends.searchsorted((np.arange(units) + 0.5) * ends[-1] / units)
        in_time = np.arange(frame.slots) < frame.deadline_slots[users, None]
        power_w = min(frame.power_w / frame.slots, frame.slot_power_w) / units
        return netsim.size_blocks(frame, np.where(in_time, users[:, None], -1), power_w)


def ordinary_cell(seed, margin_db=0.0):
    """The scenario, and its scheduler."""
    rng = np.random.default_rng([seed, 2027])

    def one_of(*options):
        return options[rng.integers(len(options))]

    is_nr = rng.random() < 0.6
    blocks = one_of(11, 24, 24, 51, 51, 106)
    symbols = one_of(7, 7, 14)
    cell = {"subcarriers": 12 * blocks, "spacing_khz": 30, "grant_subcarriers": 12}
    cell |= {"slots_per_frame": symbols, "antennas": one_of(1, 2, 2, 4), "power_dbm": 32}
    link = {"code": "nr"} if is_nr else {"decode": one_of("per_slot", "end_of_block")}
    least_deadline_ms = symbols / 14
    if rng.random() < 0.3:
        cell |= {"tdd": one_of("DDDSU", "DSUU", "DDSU"), "special_symbols": 10}
        cell |= {"special_uplink_symbols": 2}
        least_deadline_ms += 1
    if rng.random() < 0.35:
        link |= {"max_transmissions": one_of(2, 2, 3), "feedback_slots": one_of(0, 4, 7)}
        link |= {"combining": one_of("incremental", "incremental", "chase")}
        least_deadline_ms *= 2

    channel = _fading(rng, one_of)
    if channel["fading"] != "none" and "doppler_hz" in channel and rng.random() < 0.65:
        channel["knowledge"] = {"period_ms": one_of(1, 2, 5), "delay_ms": one_of(0.5, 1)}
        channel["knowledge"] |= one_of({}, {"subband_subcarriers": 48}, {"estimate_snr_db": 20})
    if rng.random() < 0.3:
        channel["interference"] = {"inr_db": one_of(0, 5, 10), "load": one_of(0.1, 0.5, 1)}

    count = round(math.exp(rng.uniform(math.log(2), math.log(min(50, blocks)))))
    counts = np.bincount(rng.integers(one_of(1, 2, 2, 3), size=count))
    # Packets fill about this share of the REs at one bit each, and the SNR allows for bursts.
    bits_per_s = rng.uniform(0.04, 0.25) * 12 * blocks * 28_000
    users = []
    for number, size in enumerate(counts[counts > 0].tolist()):
        bits = one_of(160, 256, 256, 512, 1000)
        rate_hz = min(bits_per_s / count / bits, 2000)
        user = {"name": f"group{number + 1}", "count": size, "antennas": one_of(1, 2, 2)}
        user["snr_db"] = round(12 + margin_db + rng.uniform(-4, 4), 1)
        user["bits"] = one_of(bits, bits, bits, {"kind": "uniform", "min": 64, "max": 2 * bits})
        user["deadline_ms"] = least_deadline_ms * one_of(1, 1, 1.5, 2)
        user |= {"error_target": one_of(1e-6, 1e-7), "traffic": _traffic(one_of, rate_hz)}
        users.append(user)

    scheduler = one_of("max-reliability", "edf", EvenShares())
    if scheduler == "edf" and ("knowledge" in channel or "interference" in channel):
        # It sends no more than the report asks for, so the margin must be a back-off too.
        backoff_db = round(max(4 + 0.6 * margin_db, 0), 1)
        channel["knowledge"] = channel.get("knowledge", {}) | {"backoff_db": backoff_db}
    scenario = {"cell": cell, "link": link, "channel": channel, "users": users}
    if is_nr or rng.random() < 0.4:
        _add_control(scenario, rng, one_of)
    return scenario, scheduler


def _add_control(scenario, rng, one_of):
    """A narrow band has a longer PDCCH. Some cells have fixed error rates, and some have SPS."""
    cell, link = scenario["cell"], scenario["link"]
    is_narrow = cell["subcarriers"] < 600
    control = scenario["control"] = {"symbols": one_of(2, 3) if is_narrow else one_of(1, 1, 2)}
    has_harq = "max_transmissions" in link
    if rng.random() < 0.25:
        control["pdcch_error"] = one_of(1e-5, 1e-6) if has_harq else one_of(1e-7, 1e-8)
        control |= one_of({}, {"nack_to_ack": 1e-3, "dtx_to_ack": 1e-2})
    if has_harq and rng.random() < 0.3:
        link["first_error_target"] = one_of(1e-2, 1e-4)
    if rng.random() < 0.4:
        link["capability"] = one_of(1, 2, 2)
    for user in scenario["users"]:
        user["deadline_ms"] += {None: 0, 1: 0.5, 2: 0.2}[link.get("capability")] * (1 + has_harq)
        if user["traffic"]["kind"] == "periodic" and rng.random() < 0.35:
            user["grant"] = "configured"


def _fading(rng, one_of):
    moving = {"doppler_hz": one_of(10, 30, 60, 120)}
    flat_over = {"coherence_subcarriers": one_of(12, 48, 96)}
    tdl = {
        "fading": one_of("tdl-a", "tdl-b", "tdl-c", "tdl-c", "tdl-d"),
        "delay_spread_ns": one_of(30, 100, 300),
    }
    rician = {"fading": "rician", "k_factor_db": one_of(3, 7)}
    rayleigh = {"fading": "rayleigh"}
    channels = [tdl | moving, rayleigh | flat_over | moving, rician | flat_over | moving]
    channels += [rayleigh | flat_over, {"fading": "none"}]
    return channels[rng.choice(len(channels), p=[0.55, 0.12, 0.13, 0.14, 0.06])]


def _traffic(one_of, rate_hz):
    periodic = {"kind": "periodic", "period_ms": 2.0 ** round(math.log2(1000 / rate_hz))}
    return one_of(
        {"kind": "poisson", "rate_hz": round(rate_hz, 1)},
        {"kind": "poisson", "rate_hz": round(rate_hz, 1)},
        periodic,
        periodic | {"offset_ms": "random"},
        periodic | {"jitter_ms": periodic["period_ms"] / 2},
        {"kind": "on_off", "rate_hz": round(4 * rate_hz, 1), "on_ms": 5, "off_ms": 15},
        {"kind": "alarm", "rate_hz": 20, "spread_ms": one_of(0, 2)},
    )
