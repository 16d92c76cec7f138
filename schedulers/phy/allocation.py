"""The resource blocks and the power that an NR downlink grant can have."""

import numpy as np

from schedulers.jit import Ints, inner

CCE_PRBS = 6  # in one symbol
# A bandwidth part of up to so many resource blocks has groups of this size, in the finer of the two
# configurations of TS 38.214, Table 5.1.2.2.1-1.
_GROUP_PRBS = {36: 2, 72: 4, 144: 8}
_LARGEST_GROUP_PRBS = 16
# An RE's power over the even share, as in LTE's TS 36.104, clause 6.3.1.
MOST_BOOST = 2.0
LEAST_BOOST = 0.25
_LEAST_BOOST_16QAM = 0.5
_ROUND_OFF = 1 + 1e-6


def group_prbs(prbs: int) -> int:
    """The size of a resource block group, of which an allocation of type 0 has any."""
    return next((size for most, size in _GROUP_PRBS.items() if prbs <= most), _LARGEST_GROUP_PRBS)


def interleaved(prbs: int, bundle_prbs: int) -> Ints:
    """The physical resource block of each virtual one, by TS 38.211, clause 7.3.1.6.

    An allocation of type 1 is a run of virtual ones. Their bundles go to the lower and the upper
    half of the band in turn, and the last stays where it is.
    """
    bundle, within = np.divmod(np.arange(prbs), bundle_prbs)
    last = bundle[-1]
    places = np.where(bundle == last, last, bundle % 2 * ((last + 1) // 2) + bundle // 2)
    physical: Ints = places * bundle_prbs + within
    return physical


@inner
def boost_range(modulation_order: int) -> tuple[float, float]:
    """The least and the most power on an RE of this modulation, over the even share."""
    if modulation_order <= 2:
        return LEAST_BOOST, MOST_BOOST
    if modulation_order == 4:
        return _LEAST_BOOST_16QAM, MOST_BOOST
    return 1.0, 1.0


@inner
def allows_boost(modulation_order: int, boost: float) -> bool:
    least, most = boost_range(modulation_order)
    return least <= boost * _ROUND_OFF and boost <= most * _ROUND_OFF
