"""One window, run from a copy of the plain run's state, and what became of its tagged packet."""

from typing import NamedTuple

import numpy as np

from netsim.engine import queues
from netsim.engine.cell import Cell
from netsim.engine.core import observe
from netsim.engine.records import DELIVERED, PENDING, UNDECODED
from netsim.inputs.tilts.window import Window
from netsim.rare.grant_prediction import asked_grid
from netsim.rare.plain import PlainRun
from schedulers.jit import Floats, Ints, Row, Table

_CSI_TRIALS = 12


class Trial(NamedTuple):
    """What became of the tagged packet and its siblings.

    Attributes:
        packets, worst: the window's packets, and the place of the sibling that lost the most.
        losses: by cause, over the siblings. The failure of a last try counts by its probability.
        latency: the tagged packet's own, in clock steps; 0 if it was lost.
    """

    packets: Table
    worst: int
    losses: Floats
    latency: int


def run_window(plain: Cell, window: Window) -> Trial:
    state, base_station = plain.state.copy(), plain.base_station.copy()
    skipped, siblings = len(state.held_packets), _siblings(window)
    waiting = (skipped + siblings).tolist()
    state.arrived_until = window.origin + window.layout.start + 1
    tag_tick, used_from = window.tick * state.clock.frame, window.first_used_frame
    while waiting and (offer := observe(state, window)) is not None:
        now = state.now
        if base_station.serve(state, window) and offer.index >= used_from:
            grants = offer.grants.rows[: offer.users]
            is_new = (grants["sent_bits"] > 0) & grants["is_new"]
            window.used[offer.index - window.first_frame][state.user_ids] = is_new
        if now >= tag_tick:
            outcomes = state.held_packets["outcome"]
            while waiting and outcomes[waiting[-1]] != PENDING:
                waiting.pop()
    if waiting:
        queues.expire(state, window.end)
    packets = state.held_packets
    losses = np.array([packet_losses(packets[skipped + place]) for place in siblings.tolist()])
    tagged = packets[skipped + int((window.order == window.tag).argmax())]
    latency = int(tagged["closed"] - tagged["arrival"]) if tagged["outcome"] == DELIVERED else 0
    return Trial(
        packets, skipped + siblings[losses.sum(axis=1).argmax()], losses.mean(axis=0), latency
    )


def _siblings(window: Window) -> Ints:
    """The places of the tagged source's packets for the tagged one's tick, its own included.

    Any of them might as well have been tagged. So their mean loss is as unbiased as its own, and
    a burst counts whichever of its packets is lost.
    """
    time, _, source, _ = (column[window.order] for column in window.packets)
    return np.flatnonzero((source == window.source) & (-window.layout.frame < time) & (time <= 0))


def packet_losses(packet: Row) -> list[float]:
    """By cause."""
    losses, outcome = [float(packet["risk"]), 0.0, 0.0], packet["outcome"]
    if outcome != DELIVERED and not packet["lost_on_last_try"]:
        losses[outcome - UNDECODED] += 1
    return losses


def _tick_after_arrivals(plain: PlainRun) -> int:
    """After the next two batches. If every packet expires unsent, no frame would ever come."""
    inputs, time = plain.cell.inputs, plain.cell.state.arrived_until
    for _ in range(2):
        if time < inputs.end:
            time = inputs.arrivals(time).until
    return int(plain.scenario.timing.downlink_tick(time))


def ignores_csi(plain: PlainRun) -> bool:
    """Whether users get parts of the band, and the same parts under very different CSI.

    A scheduler that heeds CSI may do so in one frame, so the plain run goes on through several.
    """
    cell, has_part = plain.cell, False
    for _ in range(_CSI_TRIALS):
        state = cell.state.copy()
        if (offer := observe(state, cell.inputs, _tick_after_arrivals(plain))) is None:
            break
        gains, slope = offer.gains, np.geomspace(0.1, 10, offer.shape[0])
        owners = []
        for factors in (slope, slope[::-1] / 3):
            offer.gains = gains * factors
            owners.append(asked_grid(cell.base_station.copy(), state).owner)
        if not np.array_equal(owners[0], owners[1]):
            return False
        shares = [(owners[0] == k).any(axis=1).mean() for k in range(offer.users)]
        has_part |= any(0 < share < 1 for share in shares)
        plain.run_to(offer.index + 1)
    return has_part
