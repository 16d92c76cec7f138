"""The proposal: a mixture over the inputs' catalogues of laws, whose shares are learnt.

A component draws each input from its own mixture of that input's laws, so a window's likelihood
ratio is  sum over components of share x product over inputs of (shares . ratios).  A window is
weighted by the inverse of that, whichever component drew it (Veach's balance heuristic).
"""

from collections.abc import Iterable, Sequence

import numpy as np

from schedulers.jit import Floats

_TRUE_SHARE = 0.08  # so no weight is above 12.5
_BACKGROUND = 0.1  # how often an input is tilted beside the one explored
_SMOOTHING = 0.04  # the share of the prior in a fitted component
_ELITE = 8  # no sample outweighs the one of this rank
_EM_STEPS, _MILDER_SHARE = 4, 0.35
_MILDER_NATS = (0.5, 3.5, 0.6), (3, 7, 0.4)  # from, to, and the share of each band
_PROMISING_NATS = -2, 4.5  # nearer the truth than the best law
_LEAST_COVERAGE = 0.03  # so no law gains more than its inverse for being untried
_UNUSUAL = 3  # the likelihood ratio of an input under its prior


class Catalogue:
    """The laws of all inputs, end to end in one vector.

    Attributes:
        true: the component that tilts nothing.
    """

    def __init__(self, priors: Sequence[Floats], backgrounds: Sequence[Floats] = ()) -> None:
        priors = priors or [np.ones(1)]
        self.sizes = np.array([len(prior) for prior in priors])
        self.starts, self.prior = self.sizes.cumsum() - self.sizes, np.concatenate(priors)
        self.true = np.zeros(len(self.prior))
        self.true[self.starts] = 1
        self._background = np.concatenate(backgrounds or [self.true])
        self._mass, self._moment = np.full((2, len(self.prior)), 1e-300)

    def measure(self, masses: Floats, log_ratios: Floats) -> None:
        """Take in a window, with its weight under each law."""
        self._mass += masses
        self._moment += masses * log_ratios

    def explorers(self, nats: float | None = None) -> Floats:
        """A component for each input that tilts mainly it, and one that tilts several.

        A route as likely as exp(-nats) is best found by laws that diverge from the truth by a
        little less than that, so once the loss is roughly known, those are favoured. So are
        those that no window has covered yet.
        """
        count, tilted = len(self.sizes), self.prior * (1 - self.true) + 1e-9
        alone = shared = self._normalised(tilted / (_LEAST_COVERAGE + self._coverage()))
        if nats is not None:
            divergences = self._divergences()
            bands = (nats - 7, nats), (nats / 6, nats / 1.7)
            alone, shared = (
                self._normalised(alone * (0.02 + ((low < divergences) & (divergences < high))))
                for low, high in bands
            )
        is_own, chance = np.eye(count).repeat(self.sizes, axis=1), min(0.8, 2 / count)
        beside = _BACKGROUND * shared + (1 - _BACKGROUND) * self._background
        return np.vstack(
            [np.where(is_own, alone, beside), chance * shared + (1 - chance) * self._background]
        )

    def sums(self, values: Floats) -> Floats:
        """Over each input's laws."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def unusual_inputs(self, ratios: Floats) -> tuple[int, ...]:
        """The input that is furthest from its true law, and the next, if they are far at all."""
        evidence = self.sums(ratios * self.prior)
        leading = np.argsort(-evidence)[:2].tolist()
        if evidence[leading[0]] < _UNUSUAL**2:
            return ()
        return tuple(place for place in leading if evidence[place] > _UNUSUAL)

    def fit(self, ratios: Floats, weights: Floats) -> Floats:
        """The component that best explains these weighted windows, by a few steps of EM."""
        losses = (weights / weights.sum()) @ ratios  # under each law, up to a factor
        weights = np.minimum(weights, np.sort(weights)[-min(_ELITE, len(weights))])
        weights, tilted = weights / weights.sum(), []
        divergences, coverage = self._divergences(), self._coverage()
        for start, size in zip(self.starts, self.sizes, strict=True):
            own = slice(start, start + size)
            laws = ratios[:, own].astype(float)
            best = _em(laws, weights, self.prior[own], _EM_STEPS)
            if weights @ np.log(laws @ best) > 4 / effective_samples(weights):  # beyond chance
                below = best @ divergences[own] - divergences[own]
                milder = _milder(laws, weights, self.prior[own], below)
                promising = _promising(losses[own], coverage[own], below)
                tilted.append((own, best, (milder + promising) / 2))
        shares = self.true.copy()
        for own, best, milder in tilted:
            shares[own] = best + _MILDER_SHARE / len(tilted) * (milder - best)
        return self._normalised((1 - _SMOOTHING) * shares + _SMOOTHING * self.prior)

    def _coverage(self) -> Floats:
        """The share of each law that the windows have reached: its mean ratio, which tends to 1."""
        coverage: Floats = np.minimum(self._mass / self._mass[0], 1)
        return coverage

    def _divergences(self) -> Floats:
        """Of each law from the truth, as far as the windows have shown them."""
        nats: Floats = self._moment / self._mass
        return nats

    def _normalised(self, shares: Floats) -> Floats:
        normalised: Floats = shares / self.sums(shares).repeat(self.sizes, axis=-1)
        return normalised


def _milder(ratios: Floats, weights: Floats, prior: Floats, below: Floats) -> Floats:
    """The best of the laws that are a few nats `below` the fitted one, and of those lower still.

    They find the likelier losses that the windows have not shown yet, which a law that is too
    strong would leave out of the estimate.
    """
    shares = np.zeros(len(prior))
    for least, most, share in _MILDER_NATS:
        band = prior * ((least < below) & (below < most))
        band[0] += 1e-6 * band.sum() + 1e-30
        shares += share * _em(ratios, weights, band, 1)
    return shares


def _promising(losses: Floats, coverage: Floats, below: Floats) -> Floats:
    """Laws by the loss that each suggests: its own where it is covered, times exp(-divergence)."""
    least, most = _PROMISING_NATS
    suggested = losses / (coverage + 1e-12) * np.exp(below.clip(least, most))
    shares = suggested / (_LEAST_COVERAGE + coverage) * ((least < below) & (below < most)) + 1e-200
    normalised: Floats = shares / shares.sum()
    return normalised


def _em(ratios: Floats, weights: Floats, shares: Floats, steps: int) -> Floats:
    for _ in range(steps):
        shares = shares * ((weights / (ratios @ shares)) @ ratios)
    return shares


class Mixture:
    """These components, in proportion to their shares, and the true law."""

    def __init__(self, catalogue: Catalogue, components: Iterable[Floats], shares: Floats) -> None:
        self._components = np.vstack([catalogue.true, *components])
        self._shares = np.append(_TRUE_SHARE, (1 - _TRUE_SHARE) * shares / shares.sum())
        self._starts, self._last = catalogue.starts, catalogue.sizes - 1
        self._blocks = [
            block.copy() for block in np.split(self._components, self._starts[1:], axis=1)
        ]
        self._edges, self._law_edges = self._shares.cumsum()[:-1], self._components.cumsum(axis=1)

    def draw(self, rng: np.random.Generator) -> list[int]:
        """A law for each input."""
        uniforms = rng.random(len(self._starts) + 1)
        edges = self._law_edges[self._edges.searchsorted(uniforms[-1])]
        places = edges.searchsorted(np.arange(len(self._starts)) + uniforms[:-1], "right")
        laws: list[int] = (places - self._starts).clip(0, self._last).tolist()
        return laws

    def weight(self, ratios: Floats) -> float:
        product = self._shares
        for start, block in zip(self._starts, self._blocks, strict=True):
            product = product * (block @ ratios[start : start + block.shape[1]])
        return float(1 / product.sum())


def effective_samples(amounts: Floats) -> float:
    """Kish's: so many equal amounts would give a sum as precise."""
    scaled = amounts / (amounts.max(initial=0) or 1)
    return float(scaled.sum() ** 2 / (scaled @ scaled or 1))
