"""The paper's Algorithm 1 on cvxpy and Clarabel, as schedulers: the check on the fast solver.

Every allocation comes from cvxpy. When not all fits, the queue rules choose what to send, as they
do for the fast schedulers, with Algorithm 1 as their solver.
"""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from schedulers.contract import Frame
from schedulers.grants import list_grants
from schedulers.jit import Floats, Ints, Table
from schedulers.mac.block_fitting import MOVE, NO_MARGIN, SPEND, TRIM
from schedulers.mac.link_adaptation import adapt
from schedulers.mac.offer import Offer, TableScheduler, begin
from schedulers.mac.overload import conclude, next_request
from schedulers.phy.blocklength import LOG2_E
from schedulers.reference.problem import Point, Problem
from schedulers.signalling.fitting import fit_grants

if TYPE_CHECKING:
    from schedulers.reference.algorithm import Iteration

_NOISE_W = 10 ** (-174 / 10 - 3) * 15e3  # the paper's sigma^2: -174 dBm/Hz over 15 kHz
_COUNTERS = (
    "convex_problems",
    "solver_failures",
    "solver_recoveries",
    "infeasible_frames",
    "frames_lost_to_solver",
)


class _AlgorithmOne(TableScheduler):
    """Successive convex approximation, rounded, solved again for power and checked.

    Args:
        formulation: "tightened" writes each RE's rate as s log(1 + p_bar g / s). "printed" has
            log(1 + p_bar g) and the big-M constraints C7 to C9.
        iterations: J_max.
        beta: the penalty on fractional s, in bits. By default 1 if tightened, and the paper's
            10 log2(1 + P_max / sigma^2) as printed.
        ramp: whether beta rises from 0, tenfold in each iteration, to reach its value in the last.
            By default it does if tightened.
        slack_penalty: the cost of each bit by which C1 is missed.

    Attributes:
        history: an `Iteration` for each convex problem of the latest frame's first try.
        counters: `convex_problems` given to Clarabel; `solver_failures` among them, and
            `solver_recoveries` of those by a retry. Frames whose demands were not all met count as
            `frames_lost_to_solver` after a failure without recovery, else as `infeasible_frames`.
    """

    _shannon = False
    _equal_power = False

    def __init__(
        self,
        *,
        formulation: str = "tightened",
        iterations: int = 5,
        beta: float | None = None,
        ramp: bool | None = None,
        slack_penalty: float = 1000.0,
    ) -> None:
        if formulation not in ("tightened", "printed"):
            raise ValueError(f"formulation must be 'tightened' or 'printed', not {formulation!r}")
        if not (_is_number(iterations) and iterations >= 1 and iterations % 1 == 0):
            raise ValueError(f"iterations must be a whole number from 1, not {iterations!r}")
        if not (beta is None or (_is_number(beta) and beta >= 0)):
            raise ValueError(f"beta must be a finite number from 0, not {beta!r}")
        if not (ramp is None or isinstance(ramp, bool)):
            raise ValueError(f"ramp must be true or false, not {ramp!r}")
        if not (_is_number(slack_penalty) and slack_penalty > 0):
            raise ValueError(f"slack_penalty must be finite and above 0, not {slack_penalty!r}")
        self._tightened = formulation == "tightened"
        self._iterations = int(iterations)
        self._beta = beta
        self._slack_penalty = slack_penalty
        self._ramp = self._tightened if ramp is None else ramp
        self._discarded = False  # if so, the next call is for the same frame
        self.history: list[Iteration] = []
        self.counters = dict.fromkeys(_COUNTERS, 0)

    def fill_grants(self, offer: Offer) -> None:
        freedom = TRIM if self._equal_power else TRIM | MOVE | SPEND
        adapt(offer, offer.gains, self._design, freedom | NO_MARGIN if self._shannon else freedom)
        if offer.grant_shapes == "nr" and not offer.gives_up:
            fit_grants(offer)

    def _design(self, offer: Offer, gains: Floats) -> None:
        unrecovered = self._unrecovered()
        counted = self._discarded
        self._discarded = False
        frame = offer.as_frame(gains)
        queues = offer.queues[: offer.users]
        begin(offer)
        histories = []
        fits = False
        while next_request(offer, gains, fits):
            weights = queues["spare_weight"].copy() if offer.frame["segments"] else None
            assigned, point, history = self._run(frame, queues, weights)
            histories.append(history)
            if fits := assigned.meets_demands(point):
                list_grants(offer.grants, offer.users, *_grid(assigned, point))
        self.history = histories[0] if histories else []
        conclude(offer)
        self._discarded = offer.gives_up
        if not counted and np.any(queues["sent_bits"] < frame.bits):
            failed = self._unrecovered() > unrecovered
            self.counters["frames_lost_to_solver" if failed else "infeasible_frames"] += 1

    def _unrecovered(self) -> int:
        return self.counters["solver_failures"] - self.counters["solver_recoveries"]

    def _betas(self, frame: Frame) -> list[float]:
        beta = self._beta
        if beta is None:
            beta = 1.0 if self._tightened else 10 * math.log2(1 + frame.power_w / _NOISE_W)
        if not self._ramp or self._iterations == 1:
            return [float(beta)] * self._iterations
        return [0.0, *(beta * 0.1**left for left in reversed(range(self._iterations - 1)))]

    def _run(
        self, frame: Frame, queues: Table, spare_weights: Floats | None
    ) -> tuple[Problem, Point, "list[Iteration]"]:
        """Answer the request that the queues hold."""
        from schedulers.reference.algorithm import approximate, make_legal

        problem = Problem.of(
            frame,
            queues["demand_bits"].copy(),
            spare_weights,
            shannon=self._shannon,
            equal_power=self._equal_power,
            perspective=self._tightened,
        )
        if not len(problem.k):
            queues["information_bits"] = queues["dispersion"] = queues["priced_load"] = 0
            return problem, Point(np.empty(0), np.empty(0)), []
        relaxed = approximate(problem, self._betas(frame), self._slack_penalty, self.counters)
        assigned, point = make_legal(problem, relaxed, self._slack_penalty, self.counters)
        queues["information_bits"] = frame.element_res * assigned.capacity(point)
        dispersion = (LOG2_E * assigned.spread(point)) ** 2 * (assigned.q > 0)
        queues["dispersion"] = frame.element_res * dispersion
        needed_bits = np.maximum(queues["demand_bits"] - frame.credit_bits, 0) / frame.element_res
        queues["priced_load"] = _priced_loads(problem, relaxed.point, relaxed.prices, needed_bits)
        return assigned, point, relaxed.history


class ScaCvxpy(_AlgorithmOne):
    """The paper's Algorithm 1 on cvxpy: the slow, independent check of sca."""


class ShannonCvxpy(_AlgorithmOne):
    """As sca-cvxpy, but designed on Shannon capacity: the paper's benchmark 1."""

    _shannon = True


class EqualPowerCvxpy(_AlgorithmOne):
    """As sca-cvxpy, but with the power P / MN on every resource element: its benchmark 2."""

    _equal_power = True


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _priced_loads(problem: Problem, point: Point, prices: Floats, bits: Floats) -> Floats:
    """(K,) the share of the frame that each user's bits cost, including the dispersion penalty."""
    overheads = problem.backoff(point) / 2
    worth = prices @ (problem.psi(point) + overheads)
    loads: Floats = prices * (bits + overheads) / worth if worth > 0 else 0 * prices
    return loads


def _grid(assigned: Problem, point: Point) -> tuple[Ints, Floats]:
    owner, power_w = np.full(assigned.shape, -1), np.zeros(assigned.shape)
    owner[assigned.m, assigned.n] = np.where(point.p_bar > 0, assigned.k, -1)
    power_w[assigned.m, assigned.n] = point.p_bar * assigned.unit_w
    return owner, power_w
