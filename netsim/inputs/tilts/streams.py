"""Streams of chance events, whose paths are weighted by exp(theta x the number of events).

A stream has events at the rate r while it is on. It goes off at the rate a, and on at the rate b. A
Poisson stream is never off. Let g_off(t) and g_on(t) be the mean weight of the next t steps, from
each state. They are exp(M t) (1, 1), with M = [[-b, b], [a, r exp(theta) - r - a]]. While it
applies for t more steps, the rates are r exp(theta), a / h and b h, with h = g_on(t) / g_off(t).

Streams are reversible, so they are drawn outwards from the tagged packet's arrival. They come in
classes of alike ones. The last class is the tag's own stream, which is on at that moment.
"""

import math

import numpy as np

from netsim.streams import uniform
from schedulers.jit import Floats, Ints, Row, Table, entry, filled, inner, kernel, record

# Alike streams. Rates are per clock step, and `bits` is what one event brings.
CLASS = record(rate=float, off_rate=float, on_rate=float, bits=float, streams=int)
# A class under one theta. M's eigenvalues are `growth`, and that less `gap`. Their eigenvectors are
# (1, `h`) and (1, `lesser_h`), and the first has `share` in (1, 1).
WEIGHTED = record(theta=float, growth=float, gap=float, h=float, lesser_h=float, share=float)


def weighted(classes: Table, thetas: Floats) -> Table:
    """For (..., classes) thetas."""
    off_rate, on_rate = classes["off_rate"], classes["on_rate"]
    excess = classes["rate"] * np.expm1(thetas) - off_rate
    gap = np.sqrt((excess + on_rate) ** 2 + 4 * off_rate * on_rate)
    growth = (excess - on_rate + gap) / 2
    h = np.where(off_rate > 0, 1 + growth / on_rate, 1)
    lesser_h = -off_rate / on_rate / h
    share = (1 - lesser_h) / (h - lesser_h)
    columns = {"theta": thetas, "growth": growth, "gap": gap, "h": h, "lesser_h": lesser_h}
    return filled(WEIGHTED, thetas.shape, share=share, **columns)


@inner
def _mean_weights(law: Row, time: float) -> tuple[float, float]:
    """g_off and g_on, over exp(growth x time)."""
    lesser = (1 - law.share) * math.exp(-law.gap * time)
    return law.share + lesser, law.share * law.h + lesser * law.lesser_h


@inner
def _start_weights(
    classes: Table, kind: int, law: Row, back: float, ahead: float
) -> tuple[float, float]:
    """Each state's chance at the tag's arrival, times its mean weight on both sides."""
    off_back, on_back = _mean_weights(law, back)
    off_ahead, on_ahead = _mean_weights(law, ahead)
    off_rate, on_rate = classes[kind].off_rate, classes[kind].on_rate
    off_share = off_rate / (off_rate + on_rate) if kind < len(classes) - 1 else 0.0
    return off_share * off_back * off_ahead, (1 - off_share) * on_back * on_ahead


@entry
def burst_log_ratios(
    classes: Table, laws: Table, back: Floats, ahead: Floats, events: Floats, out: Floats
) -> None:
    """Of (intervals, laws, classes) weights, where intervals reach so far and hold these."""
    for interval in range(len(laws)):
        for row, by_class in enumerate(laws[interval]):
            log_ratio = 0.0
            for kind, law in enumerate(by_class):
                log_mean = law.growth * (back[interval] + ahead[interval])
                if law.h != 1 and classes[kind].streams:
                    off, on = _start_weights(classes, kind, law, back[interval], ahead[interval])
                    log_mean += math.log(off + on)
                log_ratio += law.theta * events[interval, kind] - classes[kind].streams * log_mean
            out[interval, row] = log_ratio


def backlog_form(classes: Table, laws: Table) -> Floats:
    """A weight that may go on for ever has a log ratio that is linear in `draw_streams`'s sums."""
    per_time = -(laws["growth"] @ classes["streams"])[..., None]
    return np.concatenate([laws["theta"], np.log(laws["h"]), per_time], axis=-1)


@kernel()
def draw_streams(
    key: np.uint64,
    classes: Table,
    class_of: Ints,
    laws: Table,
    lengths: Floats,
    back_pieces: int,
    reaches: tuple[float, float],
    form: Floats,
    level: float,
    sums: Floats,
) -> tuple[Floats, Ints]:
    """Each event's time from the tag's, and its stream.

    Time is in pieces of these `lengths`. The first `back_pieces` lead back, and the rest ahead. The
    weight applies within `reaches` on those sides. With a finite `level` it is a backlog's, which
    ends where the log ratio by its `form` has reached that.

    Each piece's `sums` are each class's events, the rise in its streams that are on, and the time.
    """
    offsets = [0.0]
    streams = [0]
    is_backlog = level < math.inf
    starts_on = np.empty(len(class_of), np.bool_)
    for stream, kind in enumerate(class_of):
        back, ahead = (0.0, 0.0) if is_backlog else reaches
        off, on = _start_weights(classes, kind, laws[kind], back, ahead)
        starts_on[stream] = uniform(key, stream) * (off + on) < on
    draws = len(class_of)
    is_on = starts_on.copy()
    passed = log_ratio = 0.0
    for piece, length in enumerate(lengths):
        if piece == back_pieces:
            is_on = starts_on.copy()
            passed = 0.0
        left = reaches[int(piece >= back_pieces)] - passed
        is_weighted = left > 0 and log_ratio < level
        for stream, kind in enumerate(class_of):
            true, law = classes[kind], laws[kind]
            rate = true.rate * math.exp(law.theta) if is_weighted else true.rate
            most_h = law.h if is_weighted else 1.0
            time = 0.0
            while True:  # switches are offered at their highest rates, and then thinned
                total = rate + true.off_rate if is_on[stream] else true.on_rate * most_h
                draws += 2
                time -= math.log(uniform(key, draws - 1)) / total
                if time >= length:
                    break
                choice = uniform(key, draws) * total
                if is_on[stream] and choice < rate:
                    sums[piece, kind] += 1
                    offsets.append(-passed - time if piece < back_pieces else passed + time)
                    streams.append(stream)
                    continue
                h = most_h
                if is_weighted and not is_backlog:
                    off, on = _mean_weights(law, left - time)
                    h = on / off
                if choice < (rate + true.off_rate / h if is_on[stream] else true.on_rate * h):
                    is_on[stream] = not is_on[stream]
                    sums[piece, len(classes) + kind] += 1 if is_on[stream] else -1
        passed += length
        sums[piece, -1] = length
        if is_weighted:
            log_ratio += (form * sums[piece]).sum()
    return np.array(offsets)[1:], np.array(streams)[1:]
