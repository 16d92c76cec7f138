"""A frame as numbers for a network: a row for each user, all from -1 to 1, and 0 if it is idle."""

import math

import numpy as np
from numpy.typing import NDArray

from schedulers.jit import Floats, Ints, entry, kernel
from schedulers.mac.offer import Offer, tables

FEATURES = (
    *("waiting", "load", "head_load", "packets", "urgency", "window", "transmissions"),
    *("snr", "best_snr", "mean_snr", "error_target", "weight", "priority", "backlog"),
)
_FULL_SCALE_DB = 40


@entry
def describe_users(offer: Offer, gains: Floats, rows: Ints, out: NDArray[np.float32]) -> None:
    """Fill row `rows[k]` for the offer's user k. Columns after `FEATURES` get its grant units."""
    frame, queues, packets = tables(offer)
    free_units = max(frame.units - frame.reserved_units, 1)
    even_w = min(frame.power_w / frame.slots, frame.slot_limit_w) / free_units
    for k, queue in enumerate(queues):
        nats = best_gain = 0.0
        for gain in gains[k]:
            nats += math.log1p(gain * even_w)
            best_gain = max(best_gain, gain)
        # What it could send by Shannon's formula, with the frame to itself.
        frame_bits = nats / math.log(2) * frame.element_res * frame.slots
        row = out[rows[k]]
        row[0] = 1
        row[1] = _squashed(queue.bits, frame_bits)
        if queue.listed_end > queue.first:
            head = packets[queue.first]
            row[2] = _squashed(head.bits, frame_bits)
            row[3] = _squashed(queue.listed_end - queue.first, 4)
            row[4] = frame.slots / max(head.slots_left, frame.slots)
        row[5] = queue.window / frame.slots
        row[6] = _squashed(queue.transmissions, 1)
        row[7] = _level(math.expm1(nats / free_units))
        row[8] = _level(best_gain * even_w)
        row[9] = _level(queue.mean_gain * even_w)
        row[10] = min(-math.log10(queue.error_target) / 10, 1)
        row[11] = _squashed(queue.weight, 1)
        row[12] = 1 / (1 + queue.priority)
        row[13] = _squashed(queue.backlog_frames, 10)
        by_unit = row[len(FEATURES) :]
        for column in range(len(by_unit)):
            by_unit[column] = _level(gains[k, column * frame.units // len(by_unit)] * even_w)


@kernel(inline="always")
def _squashed(value: float, typical: float) -> float:
    return value / (value + typical) if value else 0.0


@kernel(inline="always")
def _level(snr: float) -> float:
    return min(max(10 * math.log10(snr + 1e-30) / _FULL_SCALE_DB, -1.0), 1.0)
