"""Rough figures for what a queue can send, which the rules use in place of solving a frame."""

import math

from schedulers.jit import Floats, Row, Table, inner
from schedulers.phy.blocklength import LOG2_E, res_at_rate
from schedulers.phy.rates import rate_moments, water_filled

_LEAST_PART = 0.1  # of the band; more users than this allows seldom share a frame to advantage
_STEADY_BITS = 0.02
_REALISED = 0.85  # the share of the multi-user diversity gain that queues and deadlines leave


@inner
def assess(frame: Row, queues: Table, gains: Floats) -> None:
    """Fill in the queues' rates, which a frame in which everything fits can do without."""
    frame.assessed = True
    subcarriers, part = frame.slot_res, max(1 / len(queues), _LEAST_PART)
    even_w = min(frame.power_w / frame.slots, frame.slot_power_w) / frame.units
    for k in range(len(queues)):
        queue = queues[k]
        window = max(queue.window, 1)
        slot_w = min(frame.power_w / window, frame.slot_power_w)
        bits, dispersion = water_filled(gains[k], slot_w, frame.y_cap)
        bits, dispersion = bits * frame.element_res, dispersion * frame.element_res
        queue.solo_bits = queue.window * bits * (1 + 1e-6)
        # 10 dB better, and at least 20 dB: this frame may be a deep fade.
        best_y = min(max(10 * 2.0 ** (bits / subcarriers), 101.0), frame.y_cap)
        queue.best_bits_per_slot = subcarriers * math.log2(best_y)

        y = min(1 + queue.mean_gain * even_w, frame.y_cap)
        penalty = (
            queue.q * LOG2_E * math.sqrt(subcarriers / frame.slots)
        )  # for each slot of a frame
        queue.usual_rate = max(math.log2(y), 1e-9)
        usual = subcarriers * queue.usual_rate - penalty * math.sqrt(1 - 1 / (y * y))
        now = (window * bits - queue.q * math.sqrt(window * dispersion)) / frame.slots
        queue.bits_per_slot = max(now, usual, 0.0)

        queue.rate_mean, queue.rate_deviation = rate_moments(gains[k], even_w, frame.y_cap)
        queue.fades = queue.rate_deviation + abs(queue.rate_mean - queue.usual_rate) > _STEADY_BITS
        rate = queue.rate_mean + _REALISED * _diversity_gain(queue, part)
        shared = subcarriers * rate - penalty / math.sqrt(part)
        queue.frames_per_bit = 1 / (frame.slots * max(queue.bits_per_slot, shared, 1e-9))


@inner
def _diversity_gain(queue: Row, part: float) -> float:
    """The more bits on an RE, for a user who gets only the `part` of the band where it is best.

    The factor is fitted to the mean of the best of 1 / part Rayleigh users.
    """
    log_users = -math.log(min(max(part, _LEAST_PART), 1.0))
    gain: float = queue.rate_deviation * 0.9 * log_users / (1 + 0.12 * log_users)
    return gain


@inner
def rough_load(frame: Row, queue: Row, bits: float, window: int) -> float:
    """The share of this frame that a block takes: the n REs with n x rate - q sqrt(n V) = bits."""
    penalty, available = queue.q * LOG2_E, frame.slot_res * max(window, 1)
    res = bits / max(queue.rate_mean, 1e-9)
    for _ in range(2):
        rate = max(queue.rate_mean + _diversity_gain(queue, res / available), 1e-9)
        res = res_at_rate(rate, penalty, bits)
    load: float = res / (frame.slot_res * frame.slots) * max(res / available, 1.0)
    # At a low SNR, power counts for more than REs.
    solo_bits: float = queue.solo_bits * max(window / max(queue.window, 1), 1.0)
    information_bits = bits + penalty * math.sqrt(min(res, bits))  # V is about F there
    information_bits = min(information_bits, max(bits, solo_bits))  # what may fit must be tried
    return min(load, 1.25 * information_bits / solo_bits)


@inner
def is_hopeless(queue: Row, packet: Row) -> bool:
    """Whether the packet is too large to finish in time even if the channel turns good."""
    hopeless: bool = packet.bits > queue.best_bits_per_slot * packet.slots_left
    return hopeless


@inner
def is_on_course(queue: Row, packet: Row) -> bool:
    """Whether the packet can finish in time on the channel as it is now, or as it usually is."""
    on_course: bool = packet.bits <= queue.bits_per_slot * packet.slots_left
    return on_course


@inner
def may_cut(frame: Row, queue: Row, packets: Table, row: int) -> bool:
    """Whether a segment of the packet could be of use."""
    if row >= queue.end or queue.retransmission or queue.solo_bits <= 0:
        return False
    return packets[row].slots_left > frame.slots and not is_hopeless(queue, packets[row])
