"""The law q from which stretches are drawn, and the weight p / q that undoes it.

A stretch's inputs are drawn one tilt after another, each by one of its laws. So a choice of laws
has the density p r_1 r_2 ..., where p is the true one and r_i is the ratio that tilt i reports.
The mixture picks a class c with the chance s_c, and then each tilt's law k with the chance a_cik:

    q / p = sum_c s_c prod_i sum_k a_cik r_ik.

For any outcome f, the mean of f p / q under q is the true mean of f. That needs only two things:
the mixture is fixed before a stretch is drawn, and q is above 0 wherever p is. One class is the
true law itself, so no weight is above 1 / `TRUE_SHARE`. Learning changes only the variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.tilts.laws import Tilt
from schedulers.jit import Floats, Ints, entry

TRUE_SHARE = 0.06
_PRIOR_SHARE = 0.14  # of the class that draws each law by its prior
_STRAY = 0.04  # the chance that a learnt class does so for one tilt
LESSON_LAWS = 8
_MOST_NATS = 55.0  # of one ratio, so that no product overflows

# (..., tilts, LESSON_LAWS) for each tilt, a few equally likely laws under which a stretch is usual.
Lessons = NDArray[np.int16]


class Classes(NamedTuple):
    """The learnt part of a mixture. Each class is the lesson of one earlier stretch."""

    shares: Floats
    lessons: Lessons


class Mixture:
    def __init__(self, tilts: Sequence[Tilt], classes: Classes | None) -> None:
        self._tilts = tilts
        sizes = np.array([len(tilt.prior) for tilt in tilts])
        self._edges = np.append(0, sizes.cumsum())
        self._priors = np.concatenate([tilt.prior for tilt in tilts])
        self._prior_edges = self._priors.cumsum()  # each tilt's add up to 1
        self._shares = np.array([TRUE_SHARE, 1 - TRUE_SHARE])
        self._laws = np.zeros((0, len(tilts), LESSON_LAWS), np.int64)
        self._belief = self._priors
        if classes:
            learnt = classes.shares / classes.shares.sum()
            rest = 1 - TRUE_SHARE - _PRIOR_SHARE
            self._shares = np.concatenate([[TRUE_SHARE, _PRIOR_SHARE], rest * learnt])
            # A law of a longer history is no longer there, and the true one takes its place.
            self._laws = self._edges[:-1, None] + classes.lessons * (
                classes.lessons < sizes[:, None]
            )
            chances = np.broadcast_to(learnt[:, None, None] / LESSON_LAWS, self._laws.shape)
            in_use = np.bincount(self._laws.ravel(), chances.ravel(), self._edges[-1]).astype(float)
            uses = zip(tilts, np.split(in_use, self._edges[1:-1]), strict=True)
            self._belief = np.concatenate([_belief(tilt.prior, use) for tilt, use in uses])
        self._share_edges = self._shares.cumsum()

    def choose(self, rng: np.random.Generator) -> dict[Tilt, int]:
        """A law for each tilt."""
        count = len(self._tilts)
        choice = self._share_edges[:-1].searchsorted(rng.random(), "right")
        if choice == 0:
            return dict.fromkeys(self._tilts, 0)
        strays, picks = rng.random((2, count))
        places = np.arange(count)
        laws = self._prior_edges.searchsorted(places + picks, "right")
        if choice > 1:
            learnt = self._laws[choice - 2, places, (picks * LESSON_LAWS).astype(np.int64)]
            laws = np.where(strays < _STRAY, laws, learnt)
        laws = np.minimum(laws, self._edges[1:] - 1) - self._edges[:-1]
        return dict(zip(self._tilts, laws.tolist(), strict=True))

    def weight(self) -> float:
        """p / q of what the tilts have drawn."""
        log_ratios = np.concatenate([tilt.log_ratios for tilt in self._tilts])
        self._ratios = np.exp(log_ratios.clip(-700, _MOST_NATS))
        by_prior = np.add.reduceat(self._priors * self._ratios, self._edges[:-1])
        return 1 / _density(self._ratios, by_prior, self._shares, self._laws)

    def lesson(self, rng: np.random.Generator) -> Lessons:
        """A sample from each tilt's posterior over its laws, given the stretch last weighed."""
        lesson = np.empty((len(self._tilts), LESSON_LAWS), np.int16)
        _sample_laws(self._belief * self._ratios, self._edges, rng.random(), lesson)
        return lesson


def _belief(prior: Floats, in_use: Floats) -> Floats:
    """How likely a tilt's laws are before a stretch is seen.

    Whether the tilt matters at all is taken mostly from the classes. Which law suits it is not, or
    the first laws that were learnt would stay.
    """
    if len(prior) == 1:
        return prior
    true = 0.1 * prior[0] + 0.9 * in_use[0]
    others = 0.7 * prior[1:] / prior[1:].sum() + 0.3 * in_use[1:] / max(in_use[1:].sum(), 1e-9)
    return np.append(true, (1 - true) * others / others.sum())


@entry
def _density(ratios: Floats, by_prior: Floats, shares: Floats, laws: Ints) -> float:
    """q / p."""
    density = shares[0] + shares[1] * by_prior.prod()
    for learnt in range(len(laws)):
        product = shares[2 + learnt]
        for tilt in range(len(by_prior)):
            by_lesson = 0.0
            for law in laws[learnt, tilt]:
                by_lesson += ratios[law] / LESSON_LAWS
            product *= (1 - _STRAY) * by_lesson + _STRAY * by_prior[tilt]
        density += product
    return float(density)


@entry
def _sample_laws(chances: Floats, edges: Ints, offset: float, out: Lessons) -> None:
    """At even steps through each tilt's chances."""
    for tilt in range(len(out)):
        own = chances[edges[tilt] : edges[tilt + 1]]
        step = own.sum() / LESSON_LAWS
        law = 0
        passed = own[0]
        for place in range(LESSON_LAWS):
            while passed < (place + offset) * step and law < len(own) - 1:
                law += 1
                passed += own[law]
            out[tilt, place] = law
