"""Rough figures for what a queue can send, which the rules use in place of solving a frame."""

import math

from schedulers.jit import Floats, Row, Table, inner
from schedulers.phy.blocklength import LOG2_E, res_at_rate
from schedulers.phy.rates import ROUNDING, rate_moments, water_filled

_LEAST_PART = 0.1  # of the band; more users than this allows seldom share a frame to advantage
_STEADY_BITS = 0.02  # a channel whose rates stray further from its mean one is taken to fade
_REALISED = 0.85  # the share of the multi-user diversity gain that queues and deadlines leave
# This frame may be a deep fade, so a channel may turn 10 dB better, and to an SNR of 20 dB or more.
_RECOVERY_BITS = math.log2(10)
_RECOVERED_RATE = math.log2(101)
_POWER_OVERHEAD = 1.25  # a block's load, over its share of the bits that it could send alone


@inner
def assess(frame: Row, queues: Table, gains: Floats) -> None:
    """Fill in the queues' rates, which a frame in which everything fits can do without."""
    frame.assessed = True
    subcarriers = frame.slot_res
    even_w = min(frame.power_w / frame.slots, frame.slot_power_w) / frame.units
    most_rate = math.log2(frame.y_cap)
    part = max(1 / len(queues), _LEAST_PART)
    diversity = _REALISED * _diversity(part)
    for k, queue in enumerate(queues):
        # Alone, on this channel.
        window = max(queue.window, 1)
        slot_w = min(frame.power_w / window, frame.slot_power_w)
        bits, dispersion = water_filled(gains[k], slot_w, frame.y_cap)
        bits *= frame.element_res
        dispersion *= frame.element_res
        queue.solo_bits = queue.window * bits * (1 + ROUNDING)
        best_rate = max(bits / subcarriers + _RECOVERY_BITS, _RECOVERED_RATE)
        queue.best_bits_per_slot = subcarriers * min(best_rate, most_rate)
        present_bits = (window * bits - queue.q * math.sqrt(window * dispersion)) / frame.slots

        # Alone, on its mean channel.
        y = min(1 + queue.mean_gain * even_w, frame.y_cap)
        slot_penalty = queue.q * LOG2_E * math.sqrt(subcarriers / frame.slots)
        queue.usual_rate = max(math.log2(y), 1e-9)
        usual_bits = subcarriers * queue.usual_rate - slot_penalty * math.sqrt(1 - 1 / (y * y))
        queue.bits_per_slot = max(present_bits, usual_bits, 0.0)

        # Among the others, on the part of the band where it is best.
        queue.rate_mean, queue.rate_deviation = rate_moments(gains[k], even_w, frame.y_cap)
        queue.fades = queue.rate_deviation + abs(queue.rate_mean - queue.usual_rate) > _STEADY_BITS
        rate = queue.rate_mean + diversity * queue.rate_deviation
        shared_bits = subcarriers * rate - slot_penalty / math.sqrt(part)
        queue.frames_per_bit = 1 / (frame.slots * max(queue.bits_per_slot, shared_bits, 1e-9))


@inner
def _diversity(part: float) -> float:
    """By how many standard deviations a user's rate is higher on its best `part` of the band.

    The formula is fitted to the mean of the best of 1 / part Rayleigh users.
    """
    if part >= 1:
        return 0.0
    log_users = -math.log(part) if part > _LEAST_PART else -math.log(_LEAST_PART)
    return 0.9 * log_users / (1 + 0.12 * log_users)


@inner
def rough_load(frame: Row, queue: Row, bits: float, window: int) -> float:
    """The share of this frame that a block takes: the n REs with n x rate - q sqrt(n V) = bits."""
    penalty = queue.q * LOG2_E
    available_res = frame.slot_res * max(window, 1)
    res = bits / max(queue.rate_mean, 1e-9)
    for _ in range(2):  # the fewer REs it needs, the better ones it can choose
        rate = queue.rate_mean + _diversity(res / available_res) * queue.rate_deviation
        res = res_at_rate(max(rate, 1e-9), penalty, bits)
    load: float = res / (frame.slot_res * frame.slots) * max(res / available_res, 1.0)
    # At a low SNR, power counts for more than REs.
    solo_bits: float = queue.solo_bits * max(window / max(queue.window, 1), 1.0)
    information_bits = bits + penalty * math.sqrt(min(res, bits))  # V is about F there
    information_bits = min(information_bits, max(bits, solo_bits))  # what may fit must be tried
    return min(load, _POWER_OVERHEAD * information_bits / solo_bits)


@inner
def is_hopeless(queue: Row, packet: Row) -> bool:
    """Whether the packet is too large to finish in time even if the channel turns good."""
    return bool(packet.bits > queue.best_bits_per_slot * packet.slots_left)


@inner
def is_on_course(queue: Row, packet: Row) -> bool:
    """Whether the packet can finish in time on the channel as it is now, or as it usually is."""
    return bool(packet.bits <= queue.bits_per_slot * packet.slots_left)


@inner
def may_cut(frame: Row, queue: Row, packets: Table, row: int) -> bool:
    """Whether a segment of the packet could be of use."""
    if row >= queue.end or queue.retransmission or queue.solo_bits <= 0:
        return False
    return packets[row].slots_left > frame.slots and not is_hopeless(queue, packets[row])
