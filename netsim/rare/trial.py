"""One window, run from a copy of the plain run's state, and what became of its tagged packet."""

import dataclasses
from typing import NamedTuple

import numpy as np

from netsim.engine import queues
from netsim.engine.core import observe
from netsim.engine.loop import Loop
from netsim.engine.records import DELIVERED, PENDING, UNDECODED
from netsim.inputs.tilts.window import Window
from netsim.rare.plain import PlainRun
from schedulers.jit import NONE, Floats, Ints, Row, Table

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


def run_window(plain: Loop, window: Window) -> Trial:
    state, base_station = plain.state.copy(), plain.base_station.copy()
    first_id, skipped = state.admitted, state.admitted - int(state.cell["released"][0])
    siblings = _siblings(window)
    waiting = (first_id + siblings).tolist()
    state.arrived_until = window.origin + window.layout.start + 1
    tag_tick, used_from = window.tick * state.clock.frame, window.first_used_frame
    while waiting and (frame := observe(state, window, None, base_station.borrows)) is not None:
        index, now = frame.index, state.now
        base_station.serve(state, window, frame)
        if index >= used_from and state.now > now:
            offer = state.offer[: len(state.user_ids)]
            is_new = (offer["sent_bits"] > 0) & (offer["process"] == NONE)
            window.used[index - window.first_frame][state.user_ids] = is_new
        if now >= tag_tick:
            outcomes = state.packets["outcome"]
            while waiting and outcomes[waiting[-1] % len(outcomes)] != PENDING:
                waiting.pop()
    if waiting:
        queues.expire(state.cell, state.users, state.blocks, state.packets, window.end)
    packets = state.release(pending=True)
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
    inputs, time = plain.loop.inputs, plain.loop.state.arrived_until
    for _ in range(2):
        if time < inputs.end:
            time = inputs.arrivals(time).until
    return int(plain.scenario.timing.downlink_tick(time))


def ignores_csi(plain: PlainRun) -> bool:
    """Whether users get parts of the band, and the same parts under very different CSI.

    A scheduler that heeds CSI may do so in one frame, so the plain run goes on through several.
    """
    loop, has_part = plain.loop, False
    for _ in range(_CSI_TRIALS):
        state = loop.state.copy()
        if (frame := observe(state, loop.inputs, _tick_after_arrivals(plain))) is None:
            break
        slope = np.geomspace(0.1, 10, frame.gains.shape[1])
        shown = [
            dataclasses.replace(frame, gains=frame.gains * s) for s in (slope, slope[::-1] / 3)
        ]
        owner, other = (loop.base_station.copy().ask(state, loop.inputs, own)[0] for own in shown)
        if not np.array_equal(owner, other):
            return False
        has_part |= any(0 < (owner == k).any(axis=1).mean() < 1 for k in range(len(frame.bits)))
        plain.run_to(frame.index + 1)
    return has_part
