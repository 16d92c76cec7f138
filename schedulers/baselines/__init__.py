"""The classic schedulers. Each only says who goes first; `serve` fills the grid in that order."""

import math

import numpy as np

from schedulers.baselines.serving import EQUAL, serve
from schedulers.contract import RunInfo
from schedulers.jit import Floats, Row, Table, clear_row, entry, filled, inner, record
from schedulers.mac.offer import Offer, TableScheduler, tables
from schedulers.mac.queues import BY_DEADLINE, BY_RATE, BY_TURN, NEVER

# What a scheduler remembers of a user. Rows are sorted by user, and spare ones have the id NEVER.
_HISTORY = record(user_id=int, last_turn=int, average_bits=float, last_frame=int)
_LEAST_AVERAGE_BITS = 1e-3


class _Remembering(TableScheduler):
    """A scheduler with a history of its users, which its kernels keep."""

    def __init__(self) -> None:
        self._history = filled(_HISTORY, 0)
        self._known_users = self._turns = 0

    def on_start(self, run: RunInfo) -> None:
        _Remembering.__init__(self)

    def _history_for(self, offer: Offer) -> Table:
        """The history, with a spare row for each of the offer's users."""
        if len(self._history) < self._known_users + offer.users:
            spare = filled(_HISTORY, len(self._history) + offer.users, user_id=NEVER)
            self._history = np.concatenate([self._history, spare])
        return self._history


class RoundRobin(_Remembering):
    """Users take turns to empty their queues, on subcarriers chosen blind to the channel."""

    def fill_grants(self, offer: Offer) -> None:
        history = self._history_for(offer)
        places = np.empty(offer.users)
        self._known_users = _line_up(history, offer, places)
        serve(offer, BY_TURN, places)
        if not offer.gives_up:
            _send_to_the_back(history, offer, places, self._turns)
            self._turns += offer.users


class ProportionalFair(_Remembering):
    """Each resource element goes to the user with the highest rate for its average throughput.

    Args:
        window_frames: the time constant of the moving average of the bits sent in a frame.
    """

    def __init__(self, window_frames: float = 100) -> None:
        if not isinstance(window_frames, int | float) or not 1 <= window_frames < math.inf:
            raise ValueError(f"window_frames must be a number from 1, not {window_frames!r}")
        super().__init__()
        self._decay = 1 - 1 / window_frames

    def fill_grants(self, offer: Offer) -> None:
        history = self._history_for(offer)
        weights = np.empty(offer.users)
        self._known_users = _weigh_fairly(history, offer, self._decay, weights)
        serve(offer, BY_RATE, weights)
        if not offer.gives_up:
            _update_averages(history, offer, self._decay)


class MaxRate(TableScheduler):
    """Each resource element goes to the user with the highest rate on it."""

    def fill_grants(self, offer: Offer) -> None:
        serve(offer, BY_RATE, offer.column("weight").copy())


class EarliestDeadlineFirst(TableScheduler):
    """The packet with the earliest deadline takes its user's best subcarriers, then the next."""

    def fill_grants(self, offer: Offer) -> None:
        serve(offer, BY_DEADLINE, EQUAL)


@inner
def _place_of(history: Table, user_id: int) -> int:
    return int(np.searchsorted(history["user_id"], user_id))


@inner
def _past_of(history: Table, user_id: int) -> Row:
    """The user's row, which is inserted if the user is new."""
    place = _place_of(history, user_id)
    if history[place].user_id != user_id:
        for row in range(_place_of(history, NEVER), place, -1):
            history[row] = history[row - 1]
        clear_row(history[place], 0)
        history[place].user_id = user_id
    return history[place]


@entry
def _line_up(history: Table, offer: Offer, places: Floats) -> int:
    """Whoever has waited longest for a turn has the lowest place. Returns the users known."""
    for k, queue in enumerate(tables(offer)[1]):
        places[k] = _past_of(history, queue.user_id).last_turn * len(places) + k
    return _place_of(history, NEVER)


@entry
def _send_to_the_back(history: Table, offer: Offer, places: Floats, turns: int) -> None:
    """The first in line goes to the very back, behind the others who have emptied their queues.

    A user who got only what was left over keeps its place.
    """
    first = 0
    for k, queue in enumerate(tables(offer)[1]):
        if places[k] < places[first]:
            first = k
        if offer.grants.rows[k].bits == queue.bits:
            ahead = 0
            for other in range(len(places)):
                ahead += places[other] < places[k]
            _past_of(history, queue.user_id).last_turn = turns + ahead
    _past_of(history, offer.queues[first].user_id).last_turn = turns + len(places)


@inner
def _average_bits(past: Row, index: int, decay: float) -> float:
    """Before this frame. Those in which the user had nothing to send count as sending no bits."""
    idle_frames = max(index - past.last_frame - 1, 0)
    return float(past.average_bits * decay**idle_frames)


@entry
def _weigh_fairly(history: Table, offer: Offer, decay: float, weights: Floats) -> int:
    """Divide each user's weight by its average. Returns the users known."""
    for k, queue in enumerate(tables(offer)[1]):
        average_bits = _average_bits(_past_of(history, queue.user_id), offer.frame.index, decay)
        weights[k] = queue.weight / max(average_bits, _LEAST_AVERAGE_BITS)
    return _place_of(history, NEVER)


@entry
def _update_averages(history: Table, offer: Offer, decay: float) -> None:
    for k, queue in enumerate(tables(offer)[1]):
        past = _past_of(history, queue.user_id)
        before = _average_bits(past, offer.frame.index, decay)
        past.average_bits = decay * before + (1 - decay) * offer.grants.rows[k].bits
        past.last_frame = offer.frame.index
