"""Sources and packet sizes that are drawn from a model."""

from fractions import Fraction

import numpy as np

from netsim.clock import Clock
from netsim.inputs.sources.base import ALWAYS, SourceArrivals, exact_steps, span_from
from netsim.scenario import traffic as settings
from netsim.streams import stream
from traffic import processes, sizes
from traffic.processes import Floats, Integers

Model = settings.Poisson | settings.Periodic | settings.OnOff | settings.Alarm


def model_arrivals(
    source: Model, clock: Clock, seed: int, rng: np.random.Generator
) -> SourceArrivals:
    """Draw from `rng`, the source's stream. An alarm's events come from one that users share."""
    steps_per_ms = clock.steps_per_s / 1e3
    span = ALWAYS
    match source:
        case settings.Poisson():
            times = processes.poisson(clock.steps_per_s / source.rate_hz, rng)
        case settings.Periodic():
            period = exact_steps(source.period_ms, clock)
            phase = rng.random()  # drawn in any case, so that the offset does not move the jitter
            if source.offset_ms == "random":
                offset = Fraction(int(phase * period))
            else:
                offset = exact_steps(source.offset_ms or 0, clock)
            times = processes.periodic(period, offset)
            span = span_from(offset, period)
            if source.jitter_ms:
                times = processes.scattered(times, 1, source.jitter_ms * steps_per_ms, rng)
        case settings.OnOff():
            mean_on = source.on_ms * steps_per_ms
            mean_off = source.off_ms * steps_per_ms
            times = processes.on_off(clock.steps_per_s / source.rate_hz, mean_on, mean_off, rng)
        case settings.Alarm():
            shared_rng = stream(seed, "alarm", source.name)
            events = processes.poisson(clock.steps_per_s / source.rate_hz, shared_rng)
            spread = source.spread_ms * steps_per_ms
            times = processes.scattered(events, source.packets, spread, rng)
    return SourceArrivals(((time, None) for time in times), mean_rate_hz(source), span=span)


def mean_rate_hz(source: Model) -> float:
    match source:
        case settings.Poisson():
            return source.rate_hz
        case settings.Periodic():
            return 1e3 / source.period_ms
        case settings.OnOff():
            return source.rate_hz * source.on_ms / (source.on_ms + source.off_ms)
        case settings.Alarm():
            return source.rate_hz * source.packets


def draw_sizes(bits: settings.PacketBits, count: int, rng: np.random.Generator) -> Integers:
    if isinstance(bits, int):
        return np.full(count, bits, np.int64)
    return sizes_at(bits, rng.random(count))


def size_at(bits: settings.PacketBits, quantile: float) -> int:
    return bits if isinstance(bits, int) else int(sizes_at(bits, np.array([quantile]))[0])


def sizes_at(bits: settings.SizeTable, quantiles: Floats) -> Integers:
    match bits:
        case settings.UniformBits():
            return sizes.uniform(quantiles, bits.min, bits.max)
        case settings.ChoiceBits():
            return sizes.choice(quantiles, bits.values, bits.weights)
        case settings.ExponentialBits():
            return sizes.exponential(quantiles, bits.mean)
        case settings.NormalBits():
            return sizes.normal(quantiles, bits.mean, bits.std, bits.min, bits.max)
