"""Sources and packet sizes that are drawn from a model."""

from fractions import Fraction

import numpy as np

from netsim.clock import Clock
from netsim.inputs.sources.base import Flow, exact_steps
from netsim.scenario import traffic as settings
from netsim.streams import stream
from traffic import processes, sizes
from traffic.processes import Integers

Model = settings.Poisson | settings.Periodic | settings.OnOff | settings.Alarm


def model_flow(source: Model, clock: Clock, seed: int, rng: np.random.Generator) -> Flow:
    """`rng` is this source's own stream. Alarms come from a stream that their users share."""
    per_s, per_ms = clock.steps_per_s, clock.steps_per_s / 1e3
    match source:
        case settings.Poisson():
            times, rate_hz = processes.poisson(per_s / source.rate_hz, rng), source.rate_hz
        case settings.Periodic():
            period = exact_steps(source.period_ms, clock)
            phase = rng.random()  # drawn in any case, so that the offset does not move the jitter
            if source.offset_ms == "random":
                offset = Fraction(int(phase * period))
            else:
                offset = exact_steps(source.offset_ms, clock)
            times, rate_hz = processes.periodic(period, offset), 1e3 / source.period_ms
            if source.jitter_ms:
                times = processes.scattered(times, 1, source.jitter_ms * per_ms, rng)
        case settings.OnOff():
            on, off = source.on_ms * per_ms, source.off_ms * per_ms
            times = processes.on_off(per_s / source.rate_hz, on, off, rng)
            rate_hz = source.rate_hz * on / (on + off)
        case settings.Alarm():
            events = processes.poisson(per_s / source.rate_hz, stream(seed, "alarm", source.name))
            times = processes.scattered(events, source.packets, source.spread_ms * per_ms, rng)
            rate_hz = source.rate_hz * source.packets
    return Flow(((time, None) for time in times), rate_hz)


def draw_sizes(bits: settings.PacketBits, count: int, rng: np.random.Generator) -> Integers:
    match bits:
        case int():
            return np.full(count, bits, np.int64)
        case settings.UniformBits():
            return sizes.uniform(rng.random(count), bits.min, bits.max)
        case settings.ChoiceBits():
            return sizes.choice(rng.random(count), bits.values, bits.weights)
        case settings.ExponentialBits():
            return sizes.exponential(rng.random(count), bits.mean)
        case settings.NormalBits():
            return sizes.normal(rng.random(count), bits.mean, bits.std, bits.min, bits.max)
