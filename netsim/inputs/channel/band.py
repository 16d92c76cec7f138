"""Which of a recording's subcarriers the cell gets."""

import numpy as np

from netsim.errors import ScenarioError
from schedulers.jit import Floats

_ODD_DB = 15  # from the usual level: a guard band or a null below it, a receiver's spike above
_CHOOSE = "set channel.subcarrier_range = [first, last], counted from 0, to choose"


def given_band(available: int, first: int, last: int, needed: int) -> slice:
    """The lowest `needed` of a range. A single subcarrier stands for all."""
    if last >= available:
        raise ScenarioError(
            f"its subcarriers are numbered 0 to {available - 1}; lower channel.subcarrier_range"
        )
    if 1 < last - first + 1 < needed:
        raise ScenarioError(
            f"subcarriers {first} to {last} are too few for the cell's {needed}; lower "
            "cell.subcarriers, or check channel.subcarrier_range and channel.axes"
        )
    return slice(first, min(first + needed, last + 1))


def default_band(mean_powers: Floats, needed: int) -> tuple[slice, list[str]]:
    """The lowest stretch with the fewest odd subcarriers, and what to tell the user about it.

    It is not the strongest stretch, which would flatter every scheduler.
    """
    available = len(mean_powers)
    width = given_band(available, 0, available - 1, needed).stop
    levels = np.nan_to_num(mean_powers, posinf=0)
    usual = np.quantile(levels[levels > 0], 0.75) if levels.max() > 0 else 0
    margin = 10 ** (_ODD_DB / 10)
    spikes = levels / margin > usual
    odd = spikes | (levels <= usual / margin)
    # One spike would take most of the normalised power, so it is worse than any number of nulls.
    first = int(np.convolve(odd + width * spikes, np.ones(width, int), "valid").argmin())
    band = slice(first, first + width)
    if width == available and not spikes.any():
        return band, []
    note = f"subcarriers {first} to {band.stop - 1} of its {available} are used"
    if count := odd[band].sum():
        note += f", though {count} of them lie over {_ODD_DB} dB from its usual level"
    return band, [f"{note}; {_CHOOSE}"]
