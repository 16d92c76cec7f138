"""Decoding draws that make blocks decode late, or fail and be sent again.

A law puts each draw below a level l by a chance c. The ratio of a draw that a block took is then
1 - c + c / l below the level and 1 - c above it. Draws that no block took do not count.
"""

from collections.abc import Iterator

import numpy as np

from netsim.inputs.tilts.window import Tilts, Window, WindowLayout, even_prior
from schedulers.jit import Floats


def decoding_tilts(layout: WindowLayout) -> Iterator[Tilts]:
    link = layout.scenario.link
    if link.max_transmissions > 1 or link.decode == "per_slot":
        yield Draws(layout, True, 0.1 ** np.arange(0.5, 12.1, 0.5), [1, 0.5, 0.15])
    if link.max_transmissions > 1:
        yield Draws(layout, False, 0.1 ** np.array([0.5, 1, 1.5, 2, 3, 4, 6]), [0.1, 0.3, 0.7])


class Draws:
    """The tagged user's in its packet's life, or else all the others from a life earlier on."""

    subject = "late and failed decoding"

    def __init__(
        self, layout: WindowLayout, of_tagged: bool, levels: Floats, chances: list[float]
    ) -> None:
        self._of_tagged, self._history = of_tagged, layout.history
        self._since = max(0, layout.history - layout.life)
        self._levels, self._chances = (grid.ravel() for grid in np.meshgrid(levels, chances))
        self.prior = even_prior(len(self._levels))

    def draw(self, window: Window, law: int) -> None:
        self._scope = scope = np.zeros(window.uniforms.shape, bool)
        scope[self._since :] = not self._of_tagged
        scope[self._history :, window.user] = self._of_tagged
        first = window.tick if self._of_tagged else window.first_frame + self._since
        window.first_used_frame = min(window.first_used_frame, first)
        if law:
            lowered = scope & (window.rng.random(scope.shape) < self._chances[law - 1])
            window.uniforms[lowered] *= self._levels[law - 1]

    def log_ratios(self, window: Window) -> Floats:
        below = window.uniforms[self._scope & window.used][:, None] < self._levels
        ratios = 1 - self._chances + below * (self._chances / self._levels)
        return np.append(0.0, np.log(np.maximum(ratios, 1e-300)).sum(axis=0))
