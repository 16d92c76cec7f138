"""CPU time that the channel takes for a frame; with --tails, also counts of deep fades."""

import sys
import time
from typing import Any

import numpy as np

from netsim.inputs.channel import Channel
from netsim.scenario.loading import load_scenario

PROFILE = {"fading": "tdl-c", "delay_spread_ns": 100}
TDL = PROFILE | {"independent_frames": True}
MOVING = PROFILE | {"doppler_hz": 30}
REPORTS = {"period_ms": 5, "delay_ms": 1, "estimate_snr_db": 20}
CHANNELS: dict[str, dict[str, Any]] = {
    "Rayleigh": {},
    "Rician": {"fading": "rician", "k_factor_db": 7},
    "TDL-C": TDL,
    "TDL-C, Doppler": MOVING,
    "TDL-C, Doppler, reports": MOVING | {"knowledge": REPORTS},
    "Rayleigh, Doppler": {"doppler_hz": 30},
}
STALE = {"period_ms": 5, "delay_ms": 1}
NOISY = {"period_ms": 1, "delay_ms": 1, "estimate_snr_db": 20}
KNOWLEDGE: dict[str, dict[str, Any]] = {
    "exact": {},
    "every 5 ms": STALE,
    "every 5 ms, subbands of 96": STALE | {"subband_subcarriers": 96},
    "every 1 ms, noisy": NOISY,
    "every 1 ms, noisy, subbands of 48": NOISY | {"subband_subcarriers": 48},
}
DEPTHS = np.array([1e-5, 1e-6, 1e-7, 1e-8, 1e-9])


def build(settings: dict[str, Any], users: int, subcarriers: int) -> Channel:
    user = {"name": "user", "count": users, "distance_m": 250, "bits": 160, "deadline_ms": 1}
    user |= {"error_target": 1e-5, "traffic": {"kind": "poisson", "rate_hz": 100}}
    table = {"cell": {"subcarriers": subcarriers}, "channel": settings, "users": [user]}
    return Channel(load_scenario(table))


def frame_us(channel: Channel, frames: range) -> float:
    users = np.arange(len(channel.mean_gains))
    channel.gains(0, users)
    start = time.process_time()
    for frame in frames:
        channel.gains(frame, users)
    return (time.process_time() - start) / len(frames) * 1e6


def antennas_us(knowledge: dict[str, Any], delay_spread_ns: float) -> float:
    """For each user of a frame: 4 x 2 antennas, 106 resource blocks, and 10 of 40 users in turn."""
    cell = {"subcarriers": 1272, "grant_subcarriers": 12, "spacing_khz": 30, "slots_per_frame": 7}
    user = {"name": "user", "count": 40, "antennas": 2, "snr_db": 10, "bits": 256, "deadline_ms": 1}
    user |= {"error_target": 1e-5, "traffic": {"kind": "periodic", "period_ms": 1}}
    fading = PROFILE | {
        "delay_spread_ns": delay_spread_ns,
        "doppler_hz": 50,
        "knowledge": knowledge,
    }
    table = {"cell": cell | {"antennas": 4}, "channel": fading, "users": [user]}
    channel, turns, times = Channel(load_scenario(table)), np.arange(40).reshape(4, 10), []
    for first in range(0, 5_000, 500):
        start = time.process_time()
        for frame in range(first, first + 500):
            channel.gains(frame, turns[frame % 4])
        times.append(time.process_time() - start)
    return min(times) / 5_000 * 1e6


def print_tails(name: str, settings: dict[str, Any], frames: int) -> None:
    channel = build(settings, 1, 10_000)
    user_ids = np.arange(1)
    levels = DEPTHS * channel.mean_gains[0]
    counts = np.zeros(len(DEPTHS), int)
    for frame in range(frames):
        gains = channel.gains(frame, user_ids)[1]
        if gains.min() < levels[0]:
            counts += (gains < levels[:, None]).sum(axis=1)
    print(f"{name}: {frames * 10_000:.0e} fades, {counts} below {DEPTHS}")


if __name__ == "__main__":
    print(f"{'us a frame':26}{'4 x 64':>9}{'after a gap':>13}{'32 x 3,276':>12}")
    for name, settings in CHANNELS.items():
        small = build(settings, 4, 64)
        busy = min(frame_us(small, range(10**9, 10**9 + 5_000)) for _ in range(5))
        sparse = frame_us(small, range(0, 10**9, 10**6))
        large = frame_us(build(settings, 32, 3_276), range(50))
        print(f"{name:26}{busy:9.1f}{sparse:13.0f}{large:12.0f}")
    print(f"\n{'us a user, 4 x 2, with CSI':36}{'30 ns':>8}{'100 ns':>8}")
    for name, knowledge in KNOWLEDGE.items():
        print(f"{name:36}{antennas_us(knowledge, 30):8.1f}{antennas_us(knowledge, 100):8.1f}")
    if "--tails" in sys.argv:
        print_tails("Rayleigh", {}, 2_000_000)
        print_tails("Rayleigh, Doppler", {"doppler_hz": 893}, 2_000_000)  # J0's first zero
