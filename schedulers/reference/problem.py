"""The paper's problem in numbers: F, V, W and E, and their first-order approximations.

The variables s and p_bar are vectors with one entry for each (k, m, n) that C6 allows, so C6
needs no constraint. Power is in units of P_max / MN and rates are in bits. With
grants an entry stands for r REs, so that it has 1 / r of the demands and 1 / sqrt(r) of Q^-1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from schedulers.contract import Frame
from schedulers.jit import Floats, Ints
from schedulers.phy.blocklength import LOG2_E, q_inverse

_TINY = 1e-6  # a share or a dispersion that is below the solver's accuracy


class Point(NamedTuple):
    """Assignment indicators and powers."""

    s: Floats
    p_bar: Floats


class Tangent(NamedTuple):
    """V_k is at most constant[k] + the sum over k's entries of by_s * s + by_p * p_bar."""

    constant: Floats
    by_s: Floats
    by_p: Floats


@dataclass(frozen=True)
class Problem:
    """One frame.

    With `perspective`, an entry's rate is s log(1 + p_bar g / s) and its dispersion is scaled
    likewise. Without, they are the printed log(1 + p_bar g). Both agree at binary s.
    """

    k: Ints  # each entry's user,
    m: Ints  # subcarrier,
    n: Ints  # slot
    g: Floats  # and SNR at unit power
    shape: tuple[int, int]  # (M, N)
    demands: Floats  # (K,) B_k
    q: Floats  # (K,) Q^-1(eps_k), or 0 to design on Shannon capacity
    w: Floats  # (K,) scaled so that the largest is 1
    unit_w: float
    slot_power: float
    max_snr: float
    perspective: bool
    equal_power: bool

    @classmethod
    def of(
        cls,
        frame: Frame,
        bits: Ints,
        spare_weights: Floats | None = None,
        *,
        shannon: bool = False,
        equal_power: bool = False,
        perspective: bool = True,
    ) -> "Problem":
        """The problem of sending `bits`. A user with none takes part only with a spare weight."""
        weights = frame.weights * (bits > 0) if spare_weights is None else spare_weights
        windows = frame.deadline_slots * ((bits > 0) | (weights > 0))
        subcarriers = frame.gains.shape[1]
        power_w = min(frame.power_w, frame.slots * frame.slot_power_w)
        unit_w = power_w / (subcarriers * frame.slots)
        c6 = np.arange(frame.slots) < windows[:, None, None]
        k, m, n = np.nonzero(c6 & (frame.gains[:, :, None] * unit_w > 0))
        g = frame.gains[k, m] * unit_w
        max_snr = 2.0 ** min(frame.max_bits_per_re, 1000) - 1
        q = np.array([0.0 if shannon else q_inverse(error) for error in frame.error_target])
        needed_bits = np.maximum(bits - frame.credit_bits, _TINY)
        return cls(
            k=k,
            m=m,
            n=n,
            g=np.minimum(g, max_snr) if equal_power else g,
            shape=(subcarriers, frame.slots),
            demands=np.where(bits > 0, needed_bits, 0) / frame.element_res,
            q=q / np.sqrt(frame.element_res),
            w=weights / weights.max() if weights.any() else np.ones_like(weights),
            unit_w=unit_w,
            slot_power=frame.slot_power_w / unit_w if unit_w else 0.0,
            max_snr=max_snr,
            perspective=perspective,
            equal_power=equal_power,
        )

    @property
    def p_max(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def re(self) -> Ints:
        """Each entry's resource element, as an index into the flattened (M, N) grid."""
        return self.m * self.shape[1] + self.n

    def only(self, entries: Ints) -> "Problem":
        """The same problem with every other entry's s fixed at 0."""
        k, m, n = self.k[entries], self.m[entries], self.n[entries]
        return replace(self, k=k, m=m, n=n, g=self.g[entries], perspective=False)

    def even_start(self) -> Point:
        """Every RE has the same power, and is shared evenly by those who may use it."""
        s = 1 / np.bincount(self.re)[self.re]
        return Point(s, s)

    def per_user(self, values: Floats) -> Floats:
        return np.bincount(self.k, values, len(self.q)).astype(np.float64)

    def shares_and_snrs(self, point: Point) -> tuple[Floats, Floats]:
        """How much of its RE each entry counts for, and its SNR there."""
        if not self.perspective:
            return np.ones_like(self.g), self.g * point.p_bar
        # An unused entry has no SNR of its own; it is taken at unit power.
        used = point.s > _TINY
        return point.s, self.g * np.divide(
            point.p_bar, point.s, out=np.ones_like(self.g), where=used
        )

    def capacity(self, point: Point) -> Floats:
        """(K,) F_k."""
        share, snr = self.shares_and_snrs(point)
        return LOG2_E * self.per_user(share * np.log1p(snr))

    def spread(self, point: Point) -> Floats:
        """(K,) the root of each user's dispersion, in nats."""
        share, snr = self.shares_and_snrs(point)
        return np.sqrt(self.per_user(share * dispersion(snr)))

    def backoff(self, point: Point) -> Floats:
        """(K,) V_k."""
        return LOG2_E * self.q * self.spread(point)

    def psi(self, point: Point) -> Floats:
        """(K,) Psi_k = F_k - V_k."""
        return self.capacity(point) - self.backoff(point)

    def shortfall(self, point: Point) -> float:
        """The bits by which the true C1 is missed, over all users who have a demand."""
        return float(np.maximum(self.demands - self.psi(point), 0) @ (self.demands > 0))

    def meets_demands(self, point: Point) -> bool:
        return self.shortfall(point) == 0

    def backoff_tangent(self, point: Point) -> Tangent:
        """The first-order approximation of V_k. V_k is concave, so it lies below it everywhere."""
        _, snr = self.shares_and_snrs(point)
        root = np.maximum(self.spread(point), _TINY**0.5)
        outer = (LOG2_E * self.q / (2 * root))[self.k]
        slope = 2 / (1 + snr) ** 3
        intercept = outer * (dispersion(snr) - snr * slope)
        constant = LOG2_E * self.q * root / 2
        by_p = outer * slope * self.g
        if self.perspective:
            return Tangent(constant, intercept, by_p)
        return Tangent(constant + self.per_user(intercept), np.zeros_like(by_p), by_p)


def dispersion(snr: Floats) -> Floats:
    """One RE's dispersion, in nats squared."""
    return 1 - (1 + snr) ** -2.0


def fractionality(s: Floats) -> float:
    """W(s) - E(s), which C4a wants to be 0."""
    return float(s.sum() - s @ s)


def fractionality_tangent(s: Floats) -> tuple[float, Floats]:
    """The constant and the gradient of W - E with E linearised at s; never below W - E."""
    return float(s @ s), 1 - 2 * s
