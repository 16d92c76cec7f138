"""The classic schedulers. Each only says who goes first; `serve` fills the grid in that order."""

import math

import numpy as np

from schedulers.baselines.grid import BLIND, GAIN, RATE
from schedulers.baselines.serving import BY_DEADLINE, TOGETHER, serve
from schedulers.contract import RunInfo
from schedulers.mac.offer import Offer, TableScheduler


class RoundRobin(TableScheduler):
    """Users take turns to empty their queues, on subcarriers chosen blind to the channel."""

    def __init__(self) -> None:
        self._last_turn: dict[int, int] = {}
        self._turns = 0

    def on_start(self, run: RunInfo) -> None:
        self._last_turn, self._turns = {}, 0

    def answer(self, offer: Offer) -> None:
        user_ids = offer.column("user_id").tolist()
        line = np.array([self._last_turn.get(user, 0) for user in user_ids]).argsort(kind="stable")
        serve(offer, BLIND, offer.column("weight").copy(), line.argsort().astype(float))
        if not offer.gives_up:
            # Who got only what was left over keeps its place. The first goes to the very back.
            emptied = (offer.grants.rows["bits"][: offer.users] == offer.column("bits")).tolist()
            first, *others = line.tolist()
            for k in [*(k for k in others if emptied[k]), first]:
                self._turns += 1
                self._last_turn[user_ids[k]] = self._turns


class ProportionalFair(TableScheduler):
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

    def answer(self, offer: Offer) -> None:
        user_ids, kept, index = offer.column("user_id").tolist(), self._kept, offer.index
        # Frames in which a user had nothing to send count as frames with no bits.
        known = [self._averages.get(user, (0.0, index)) for user in user_ids]
        averages = [
            bits * kept ** (index - as_of - 1) if index > as_of else bits for bits, as_of in known
        ]
        scales = offer.column("weight").copy() / np.array(
            [bits if bits > 1e-3 else 1e-3 for bits in averages]
        )
        serve(offer, RATE, scales, TOGETHER)
        if not offer.gives_up:
            for user, before, bits in zip(
                user_ids, averages, offer.grants.rows["bits"][: offer.users].tolist(), strict=True
            ):
                self._averages[user] = kept * before + (1 - kept) * bits, index


class MaxRate(TableScheduler):
    """Each resource element goes to the user with the highest rate on it."""

    def answer(self, offer: Offer) -> None:
        serve(offer, RATE, offer.column("weight").copy(), TOGETHER)


class EarliestDeadlineFirst(TableScheduler):
    """The packet with the earliest deadline takes its user's best subcarriers, then the next."""

    def answer(self, offer: Offer) -> None:
        serve(offer, GAIN, np.ones(offer.users), BY_DEADLINE)
