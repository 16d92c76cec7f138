"""The measurements behind the figures. Throughput is the paper's metric, in bit/s/Hz."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from netsim.paper.frames import power_frame, users_frame
from netsim.plugins import get_scheduler
from schedulers.bound import upper_bound
from schedulers.contract import Allocation, Frame
from schedulers.jit import Floats
from schedulers.link.judging import carried_bits
from schedulers.phy.blocklength import block_snr, information_and_dispersion

Row = dict[str, Any]
POWERS_DBM = (20, 21, 22, 23, 24, 25, 26, 27, 28, 30, 32, 35, 38, 41, 45)
USERS = (1, 2, 3, 4, 5, 6, 7, 8)
CONVERGENCE_DBM = 27
CONVERGENCE_REALISATIONS = 4
FORMULATIONS = ("tightened", "printed")
CURVES = ("Shannon upper bound", "proven bound", "proposed", "benchmark 1", "benchmark 2")


@dataclass(frozen=True)
class Experiment:
    """The paper's three schedulers on its frames. `advance` is called after every frame."""

    realisations: int
    seed: int
    schedulers: dict[str, Any]
    advance: Callable[[], None] = lambda: None

    @classmethod
    def on(cls, *, cvxpy: bool, realisations: int, seed: int) -> "Experiment":
        suffix = "-cvxpy" if cvxpy else ""
        names = ("sca", "shannon", "equal-power")
        return cls(realisations, seed, {name: get_scheduler(name + suffix) for name in names})

    @property
    def frames(self) -> int:
        """How many frames the three tables take together."""
        converging = len(FORMULATIONS) * min(self.realisations, CONVERGENCE_REALISATIONS)
        return (len(POWERS_DBM) + len(USERS)) * self.realisations + converging

    def rows(self) -> Iterator[tuple[str, list[Row]]]:
        """Each finished point: the name of its table, and its rows.

        "convergence" is Algorithm 1 on cvxpy, with a row for each iteration of a few frames.
        """
        yield from (("power", self._point("power_dbm", dbm, power_frame)) for dbm in POWERS_DBM)
        yield from (("users", self._point("users", users, users_frame)) for users in USERS)
        yield "convergence", list(self._iterations())

    def throughputs(self, frame: Frame) -> list[float]:
        """One realisation's value on each of `CURVES`."""
        sca, shannon, equal = (each.schedule(frame) for each in self.schedulers.values())
        users = range(len(frame.bits))
        capacity = [information_and_dispersion(block_snr(frame, shannon, k))[0] for k in users]
        self.advance()
        return [
            _score(frame, np.array(capacity)),
            _per_re(frame, upper_bound(frame) or 0.0),
            *(throughput(frame, allocation) for allocation in (sca, shannon, equal)),
        ]

    def _point(self, axis: str, point: int, make: Callable[[int, int, int], Frame]) -> list[Row]:
        frames = (make(point, number, self.seed) for number in range(self.realisations))
        samples = np.array([self.throughputs(frame) for frame in frames])
        pairs = zip(CURVES, samples.T, strict=True)
        return [{axis: point, "curve": curve, **summarise(sample)} for curve, sample in pairs]

    def _iterations(self) -> Iterator[Row]:
        for formulation in FORMULATIONS:
            scheduler: Any = get_scheduler("sca-cvxpy", formulation=formulation)
            for number in range(min(self.realisations, CONVERGENCE_REALISATIONS)):
                frame = power_frame(CONVERGENCE_DBM, number, self.seed)
                rounded = throughput(frame, scheduler.schedule(frame))
                bound = _per_re(frame, upper_bound(frame) or 0.0)
                self.advance()
                for iteration, step in enumerate(scheduler.history, start=1):
                    yield {
                        "formulation": formulation,
                        "realisation": number,
                        "iteration": iteration,
                        **step._asdict(),
                        "relaxed_bps_hz": _per_re(frame, step.throughput_bits),
                        "rounded_bps_hz": rounded,
                        "bound_bps_hz": bound,
                    }


def throughput(frame: Frame, allocation: Allocation) -> float:
    """sum Psi_k / MN, or 0 if any user misses its demand."""
    return _score(frame, carried_bits(frame, allocation))


def summarise(sample: Floats) -> dict[str, float]:
    """The mean with Student's 95% interval, and how many realisations scored at all."""
    mean = float(sample.mean())
    half_width = float(stats.t.ppf(0.975, len(sample) - 1) * stats.sem(sample))
    return {
        "mean_bps_hz": mean,
        "low_bps_hz": max(0.0, mean - half_width),
        "high_bps_hz": mean + half_width,
        "nonzero": int(np.count_nonzero(sample)),
        "realisations": len(sample),
    }


def _score(frame: Frame, bits: Floats) -> float:
    return _per_re(frame, float(bits.sum())) if np.all(bits >= frame.bits - 1e-6) else 0.0


def _per_re(frame: Frame, bits: float) -> float:
    return bits / (int(frame.gains.shape[1]) * frame.slots)
