"""On-off sources that stay on for longer, and off for less, around the tagged packet.

The switching is reversible, so it is drawn outwards from that packet's arrival. With the rate a of
switching off changed to a' for a time T on, in which it switches off n times, the ratio is
(a' / a)^n exp(-(a' - a) T). Switching on has a like factor, and so has the state at the start.
"""

import numpy as np

from netsim.inputs.tilts.window import Window, WindowLayout, even_prior, geometric
from netsim.scenario.traffic import OnOff
from schedulers.jit import Floats

# The factors on the rates of switching on and off.
_STRENGTHS = np.array(
    [(factor, 1 / factor) for factor in (1.15, 1.3, 1.6, 2, 3, 5, 10, 30, 300)]
    + [(factor, 1) for factor in (3, 30, 1e3, 1e5)]
)


class Switching:
    """For the tagged packet's source, which is on when it arrives, or for all the others.

    A law has a reach into the past, a strength, and the chance that it applies to each source.
    """

    subject = "long on periods"

    def __init__(self, layout: WindowLayout, of_tagged: bool) -> None:
        self._layout, self._of_tagged = layout, of_tagged
        self._rates = {
            place: (1 / layout.steps(settings.off_ms), 1 / layout.steps(settings.on_ms))
            for place, source in enumerate(layout.sources)
            if isinstance(settings := source.settings, OnOff)
        }
        self._reaches = geometric(layout.history + 1, 1.5) * float(layout.frame)
        self._ahead = layout.end / 2
        count = 1 if of_tagged else len(self._rates)
        self._chances = np.append(1.0, 1 / geometric(count, 3)[1:])
        self._shape = len(self._chances), len(self._reaches), len(_STRENGTHS)
        self.prior = even_prior(int(np.prod(self._shape)))

    def draw(self, window: Window, law: int) -> None:
        rng, now, layout = window.rng, window.tag_time, self._layout
        chance, reach, strength = np.unravel_index(max(law - 1, 0), self._shape)
        sources = [place for place in self._rates if (place == window.source) == self._of_tagged]
        periods, spells, first_on = [], [], []
        for row, source in enumerate(sources):
            true = self._rates[source]
            tilted = true
            if law and rng.random() < self._chances[chance]:
                tilted = tuple(true * _STRENGTHS[strength])
            first_on.append(self._of_tagged or bool(rng.random() * sum(tilted) < tilted[0]))
            sides = (
                (-1, now - layout.start, self._reaches[reach]),
                (1, layout.end - now, self._ahead),
            )
            for sign, length, tilted_for in sides:
                since, on = 0.0, first_on[-1]
                while since < length:
                    until = _leave(
                        since, rng.standard_exponential(), tilted[on], true[on], tilted_for
                    )
                    spells.append((row, sign, on, since, min(until, length), until < length))
                    if on:
                        edges = now + sign * since, now + sign * min(until, length)
                        periods.append((source, *sorted(edges)))
                    since, on = until, not on
        window.on_periods = np.concatenate([window.on_periods, np.reshape(periods, (-1, 3))])
        self._drawn = np.array([self._rates[s] for s in sources]), np.array(first_on), spells

    def log_ratios(self, window: Window) -> Floats:
        rates, first_on, spells = self._drawn
        row, sign, on, since, until, switched = np.array(spells, float).T
        row, on = row.astype(np.int64), on.astype(np.int64)
        reach = np.where(sign < 0, self._reaches[:, None], self._ahead)  # (reaches, spells)
        exposure = np.maximum(np.minimum(until, reach) - since, 0) * rates[row, on]
        switches = switched * (until < reach)
        factors = _STRENGTHS.T[on]  # (spells, strengths)
        each = switches[..., None] * np.log(factors) - exposure[..., None] * (factors - 1)
        ratios = np.add.reduceat(each, row.searchsorted(np.arange(len(rates))), axis=1)
        if not self._of_tagged:
            at_first = _STRENGTHS.T[1 - first_on] * rates.sum(axis=1)[:, None]
            ratios += np.log(at_first / (rates @ _STRENGTHS.T))
        chances = self._chances[:, None, None, None]
        with np.errstate(divide="ignore"):
            mixed = np.logaddexp(np.log1p(-chances), np.log(chances) + ratios)
        return np.append(0.0, mixed.sum(axis=2))


def _leave(since: float, exponential: float, tilted: float, true: float, reach: float) -> float:
    """When a state is left, at the `tilted` rate up to `reach` and at the `true` one beyond."""
    spent = tilted * max(reach - since, 0)
    if exponential < spent:
        return since + exponential / tilted
    return max(since, reach) + (exponential - spent) / true
