"""`max-reliability`: spare power and REs go to margin, and not to throughput."""

import math
from functools import partial

import numpy as np

from schedulers.contract import RunInfo
from schedulers.jit import Floats
from schedulers.mac.block_fitting import MOVE, POOL, SAVE, SPEND, TRIM
from schedulers.mac.link_adaptation import adapt
from schedulers.mac.offer import Offer, TableScheduler
from schedulers.mac.power_moves import spend_the_rest
from schedulers.mac.queues import BY_FRAME
from schedulers.reliability.prediction import is_selective, reserving_gains
from schedulers.reliability.protection import protected_gains
from schedulers.reliability.signalled import spread_signalled
from schedulers.reliability.spreading import spread
from schedulers.signalling.carrier import carrier_for
from schedulers.signalling.serving import MOST_POWER, serve_signalled
from schedulers.solver.built_ins import MinPower

_FREEDOM = TRIM | MOVE | SAVE | SPEND | POOL
_KEPT = 0.99  # of the mean load, from one frame to the next
# Above so many times the mean load, packets may wait for a later frame. With NR's shapes, each
# further grant also takes diversity from the others.
_BURSTS = {"free": 2.0, "nr": 1.5}
# The share of a strong user's lead in dB that is not counted on, as its narrow grant has less
# diversity. `layers` allows for that itself.
_TEMPERS = {"free": 0.25, "nr": 0.0}


class MaxReliability(TableScheduler):
    """Spends spare power and resource elements on the margin of whoever needs it most."""

    def __init__(self) -> None:
        self._mean_bits, self._index = 0.0, 0

    def on_start(self, run: RunInfo) -> None:
        self._mean_bits, self._index = 0.0, 0

    def fill_grants(self, offer: Offer) -> None:
        is_exact = offer.csi_correlation == 1
        # With exact CSI a later frame gains nothing, and with HARQ a second try gains more.
        may_wait = not is_exact and offer.max_transmissions == 1
        mean_bits = self._mean_bits / (1 - _KEPT ** (self._index + 1))  # it began at 0
        most_bits = _BURSTS[offer.grant_shapes] * mean_bits if may_wait else math.inf
        gains = np.empty(offer.gains.shape)
        protected_gains(
            offer, offer.gains, offer.csi_correlation, _TEMPERS[offer.grant_shapes], gains
        )
        share = _share_signalled if offer.grant_shapes == "nr" else _share_freely
        share(offer, gains, most_bits, is_exact)
        if may_wait and not offer.gives_up:
            kept_bits = self._mean_bits * _KEPT ** max(offer.index - self._index, 1)
            self._mean_bits = kept_bits + (1 - _KEPT) * offer.grants.totals.item(0)
            self._index = offer.index


def _share_signalled(offer: Offer, gains: Floats, most_bits: float, is_exact: bool) -> None:
    if not spread_signalled(carrier_for(offer), offer, offer.link, gains, most_bits, is_exact):
        serve_signalled(offer, BY_FRAME, offer.column("weight").copy(), MOST_POWER)


def _share_freely(offer: Offer, gains: Floats, most_bits: float, is_exact: bool) -> None:
    if not (is_exact and is_selective(gains)):
        adapt(offer, gains, partial(spread, most_bits, is_exact), _FREEDOM)
        if offer.sends_any:
            return
    reserving_gains(offer, offer.gains, offer.csi_correlation, gains)
    adapt(offer, gains, _least_power_raised, _FREEDOM)


def _least_power_raised(offer: Offer, gains: Floats) -> None:
    """The solver's least power, raised alike for all: the best margin on gains that are right."""
    MinPower().design(offer, gains)
    spend_the_rest(offer)
