"""Outer-loop link adaptation, around any scheduler."""

import math
import warnings
from collections import deque
from typing import Any

import numpy as np

from schedulers.contract import Allocation, Feedback, Frame, RunInfo, Scheduler
from schedulers.jit import Bools, Floats, Ints

LEAST_BACKOFF_DB, MOST_BACKOFF_DB = -30.0, 30.0
_STEPS_AT_LIMIT = 3  # a loop that would have gone so far beyond a limit is held by it


class OuterLoop:
    """Shows `inner` each user's gains less a back-off, which follows the HARQ feedback.

    The back-off rises by `step_db` when a first transmission fails. It falls by
    step_db x block_error / (1 - block_error) when one decodes, and so rests where `block_error` of
    them fail. It also falls by a step, as far as 0, when a packet is lost unsent.
    Where no back-off gives that BLER, the loop warns that it is at its limit.
    """

    def __init__(
        self, inner: Scheduler, block_error: float, step_db: float, start_db: float
    ) -> None:
        self.inner, self._start_db = inner, start_db
        self._up_db, self._down_db = step_db, step_db * block_error / (1 - block_error)
        self._block_error = block_error
        self._backoff_db = np.zeros(0)
        self._beyond_db = np.zeros(0)  # the steps that a limit has cut off, summed for each user
        self._has_warned = False
        self._blocks = self._failures = 0  # first transmissions, the warm-up's included
        self._retransmitted: deque[tuple[int, Ints]] = deque()  # by frame, until its feedback

    @property
    def counters(self) -> dict[str, Any]:
        inner = getattr(self.inner, "counters", None)
        mean_db = float(self._backoff_db.mean()) if len(self._backoff_db) else math.nan
        counters: dict[str, Any] = {"mean_backoff_db": round(mean_db, 2)}
        if self._blocks:
            counters["first_transmission_bler"] = float(f"{self._failures / self._blocks:.3g}")
        if held := int(self._is_at_limit().sum()):
            counters["users_with_outer_loop_at_its_limit"] = held
        return (inner if isinstance(inner, dict) else {}) | counters

    def on_start(self, run: RunInfo) -> None:
        self._backoff_db = np.full(len(run.user_names), self._start_db, np.float64)
        self._beyond_db = np.zeros(len(run.user_names))
        self._blocks = self._failures = 0
        self._retransmitted.clear()
        if hasattr(self.inner, "on_start"):
            self.inner.on_start(run)

    def schedule(self, frame: Frame) -> Allocation:
        if frame.transmissions.any():
            self._retransmitted.append((frame.index, frame.user_ids[frame.transmissions > 0]))
        scale = self.gain_factors(frame.user_ids)
        lowered = {"gains": frame.gains * scale[:, None], "mean_gains": frame.mean_gains * scale}
        shown = Frame._unchecked(vars(frame) | lowered)
        # The inner scheduler may change the frame that it is shown.
        due = frame.packet_user[frame.packet_slots_left <= frame.slots]
        user_ids = frame.user_ids.copy()
        allocation = self.inner.schedule(shown)
        self._relent(user_ids, due, allocation)
        return allocation

    def gain_factors(self, user_ids: Ints) -> Floats:
        """The back-offs, as factors on these users' reported gains."""
        return 10 ** (self._backoff_db[user_ids] / -10)

    def _relent(self, user_ids: Ints, due: Ints, allocation: Allocation) -> None:
        """A user who is sent nothing gives no feedback, so a packet that is lost unsent counts."""
        try:
            is_lost = np.zeros(len(user_ids), bool)
            is_lost[due] = True
            if allocation.discard is not None and np.any(allocation.discard):
                is_lost = np.asarray(allocation.discard) > 0
            else:
                is_lost &= np.asarray(allocation.bits) == 0
            lost = user_ids[is_lost]
        except (AttributeError, IndexError, TypeError, ValueError):
            return  # the engine says what is wrong with the answer
        backoff_db = self._backoff_db[lost]
        self._backoff_db[lost] = backoff_db - backoff_db.clip(0, self._up_db)

    def on_feedback(self, feedback: Feedback) -> None:
        steps_db = np.where(feedback.decoded, -self._down_db, self._up_db)
        repeats = np.zeros(0, np.int64)
        while self._retransmitted and self._retransmitted[0][0] <= feedback.frame_index:
            index, user_ids = self._retransmitted.popleft()
            repeats = user_ids if index == feedback.frame_index else repeats
        if len(repeats):
            steps_db[np.isin(feedback.user_ids, repeats)] = 0
        self._blocks += int(np.count_nonzero(steps_db))
        self._failures += int(np.count_nonzero(steps_db > 0))
        backoff_db = self._backoff_db[feedback.user_ids] + steps_db
        allowed_db = backoff_db.clip(LEAST_BACKOFF_DB, MOST_BACKOFF_DB)
        self._backoff_db[feedback.user_ids] = allowed_db
        if (beyond_db := backoff_db - allowed_db).any():
            self._beyond_db[feedback.user_ids] += beyond_db
            self._warn_if_at_limit()
        if hasattr(self.inner, "on_feedback"):
            self.inner.on_feedback(feedback)

    def _is_at_limit(self) -> Bools:
        return np.abs(self._beyond_db) >= _STEPS_AT_LIMIT * self._up_db

    def _warn_if_at_limit(self) -> None:
        if self._has_warned or not len(beyond_db := self._beyond_db[self._is_at_limit()]):
            return
        self._has_warned = True
        if beyond_db[0] < 0:
            problem = (
                f"{LEAST_BACKOFF_DB:g} dB, so the BLER stays below block_error = "
                f"{self._block_error:g}: the blocks get more than they need at any back-off. "
                "Set link.surplus = 'best_effort', or use a scheduler that grants no spare REs"
            )
        else:
            problem = (
                f"{MOST_BACKOFF_DB:g} dB, so the BLER stays above block_error = "
                f"{self._block_error:g}: no back-off prevents these failures. Raise block_error"
            )
        warnings.warn(f"the outer loop is at its limit of {problem}", stacklevel=1)
