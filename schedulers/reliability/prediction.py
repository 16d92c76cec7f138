"""What to make of a report g with the correlation rho: E[gain] = rho^2 g + (1 - rho^2) mean."""

import math

from schedulers.contract import Frame
from schedulers.jit import Floats, entry
from schedulers.phy.rates import mean_of

# Of the part that the report does not predict: its geometric mean under Rayleigh fading, and less.
_TYPICAL_SHARE, _SURE_SHARE = 0.56, 0.3
_LEAST_MARGIN = 2.0  # with less, the solver's finer choice of REs counts for more than diversity
_TEMPER = 0.25


def typical_gains(frame: Frame) -> Floats:
    known = frame.csi_correlation**2
    return known * frame.gains + _TYPICAL_SHARE * (1 - known) * frame.mean_gains[:, None]


@entry
def cautious_gains(gains: Floats, mean_gains: Floats, correlation: float, out: Floats) -> None:
    """Gains to count on. Over these, every user is to have the same margin.

    Strong users' are lowered by a quarter of their lead in dB. Margin is cheap for them, and their
    narrow grants have little diversity.
    """
    known, weakest = correlation**2, math.inf
    for k in range(len(gains)):
        floor = _SURE_SHARE * (1 - known) * mean_gains[k]
        for m in range(gains.shape[1]):
            out[k, m] = known * gains[k, m] + floor
        weakest = min(weakest, mean_of(out[k]))
    margin = _LEAST_MARGIN * (known + _SURE_SHARE * (1 - known))  # less what the floor takes
    for k in range(len(gains)):
        scale = (weakest / max(mean_of(out[k]), 1e-300)) ** _TEMPER / margin
        for m in range(gains.shape[1]):
            out[k, m] *= scale
