"""The classic schedulers. Each only says who goes first; `serve` fills the grid in that order."""

import math

import numpy as np

from schedulers.baselines.grid import BLIND, GAIN, RATE
from schedulers.baselines.serving import BY_DEADLINE, TOGETHER, serve
from schedulers.contract import Allocation, Frame, RunInfo, borrows_frame


class RoundRobin:
    """Users take turns to empty their queues, on subcarriers chosen blind to the channel."""

    def __init__(self) -> None:
        self._last_turn: dict[int, int] = {}
        self._turns = 0

    def on_start(self, run: RunInfo) -> None:
        self._last_turn, self._turns = {}, 0

    @borrows_frame
    def schedule(self, frame: Frame) -> Allocation:
        user_ids = frame.user_ids.tolist()
        line = np.array([self._last_turn.get(user, 0) for user in user_ids]).argsort(kind="stable")
        allocation = serve(frame, BLIND, frame.weights, line.argsort().astype(float))
        if allocation.discard is None:
            # Who got only what was left over keeps its place. The first goes to the very back.
            emptied = (allocation.bits == frame.bits).tolist()
            first, *others = line.tolist()
            for k in [*(k for k in others if emptied[k]), first]:
                self._turns += 1
                self._last_turn[user_ids[k]] = self._turns
        return allocation


class ProportionalFair:
    """Each resource element goes to the user with the highest rate for its average throughput.

    Args:
        window_frames: the time constant of the moving average of the bits sent in a frame.
    """

    def __init__(self, window_frames: float = 100) -> None:
        if not isinstance(window_frames, int | float) or not 1 <= window_frames < math.inf:
            raise ValueError(f"window_frames must be a number from 1, not {window_frames!r}")
        self._kept = 1 - 1 / window_frames
        self._averages: dict[int, tuple[float, int]] = {}  # bits, up to and with which frame

    def on_start(self, run: RunInfo) -> None:
        self._averages = {}

    @borrows_frame
    def schedule(self, frame: Frame) -> Allocation:
        user_ids, kept, index = frame.user_ids.tolist(), self._kept, frame.index
        # Frames in which a user had nothing to send count as frames with no bits.
        known = [self._averages.get(user, (0.0, index)) for user in user_ids]
        averages = [
            bits * kept ** (index - as_of - 1) if index > as_of else bits for bits, as_of in known
        ]
        scales = frame.weights / np.array([bits if bits > 1e-3 else 1e-3 for bits in averages])
        allocation = serve(frame, RATE, scales, TOGETHER)
        if allocation.discard is None:
            for user, before, bits in zip(
                user_ids, averages, allocation.bits.tolist(), strict=True
            ):
                self._averages[user] = kept * before + (1 - kept) * bits, index
        return allocation


class MaxRate:
    """Each resource element goes to the user with the highest rate on it."""

    @borrows_frame
    def schedule(self, frame: Frame) -> Allocation:
        return serve(frame, RATE, frame.weights, TOGETHER)


class EarliestDeadlineFirst:
    """The packet with the earliest deadline takes its user's best subcarriers, then the next."""

    @borrows_frame
    def schedule(self, frame: Frame) -> Allocation:
        return serve(frame, GAIN, np.ones(len(frame.bits)), BY_DEADLINE)
