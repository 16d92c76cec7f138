"""Which of a recording's subcarriers the cell gets."""

import numpy as np

from netsim.decibels import from_db
from netsim.errors import ScenarioError
from netsim.scenario.radio import RESOURCE_BLOCK, Cell
from schedulers.jit import Floats

_ODD_DB = 15  # from the usual level: a guard band or a null below it, a receiver's spike above
_CHOOSE = "set channel.subcarrier_range = [first, last], counted from 0, to choose"


def given_band(available: int, first: int, last: int, cell: Cell, hold: int) -> slice:
    """The lowest values of a range that cover the cell. A single one stands for all.

    Each value is held over `hold` subcarriers.
    """
    if last >= available:
        raise ScenarioError(
            f"its subcarriers are numbered 0 to {available - 1}; lower channel.subcarrier_range"
        )
    count = last - first + 1
    needed = -(-cell.data_subcarriers // hold)
    if 1 < count < needed:
        held = f", each held over {hold}," if hold > 1 else ""
        raise ScenarioError(
            f"subcarriers {first} to {last}{held} are too few for the cell's "
            f"{cell.data_subcarriers}; {widening(count, cell)}; otherwise lower cell.subcarriers, "
            "or check channel.subcarrier_range and channel.axes"
        )
    return slice(first, min(first + needed, last + 1))


def widening(count: int, cell: Cell) -> str:
    """Advice on how to make so many values cover the cell's band."""
    key = "channel.subcarriers_per_value"
    widths = (cell.subcarriers, cell.data_subcarriers)
    if any(-(-width // RESOURCE_BLOCK) == count for width in widths):
        return f"if each value is a resource block, set {key} = {RESOURCE_BLOCK}"
    for width in widths:
        if width % count == 0:
            return f"if its {count} values divide the cell's band, set {key} = {width // count}"
    return f"if each value stands for several subcarriers, say how many with {key}"


def default_band(mean_powers: Floats, cell: Cell, hold: int) -> tuple[slice, list[str]]:
    """The lowest stretch with the fewest odd subcarriers, and what to tell the user about it.

    It is not the strongest stretch, which would flatter every scheduler.
    """
    available = len(mean_powers)
    width = given_band(available, 0, available - 1, cell, hold).stop
    levels = np.nan_to_num(mean_powers, posinf=0)
    usual = np.quantile(levels[levels > 0], 0.75) if levels.max() > 0 else 0
    margin = from_db(_ODD_DB)
    spikes = levels / margin > usual
    odd = spikes | (levels <= usual / margin)
    # One spike would take most of the normalised power, so it is worse than any number of nulls.
    first = int(np.convolve(odd + width * spikes, np.ones(width, int), "valid").argmin())
    band = slice(first, first + width)
    if width == available and not spikes.any():
        return band, []
    noun = "values" if hold > 1 else "subcarriers"
    note = f"{noun} {first} to {band.stop - 1} of its {available} are used"
    if count := odd[band].sum():
        note += f", though {count} of them lie over {_ODD_DB} dB from its usual level"
    return band, [f"{note}; {_CHOOSE}"]
