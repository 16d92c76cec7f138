"""The one gain that a report gives for the unequal points of a subband.

It is their geometric mean, which at any power promises no more of sum(log(1 + SNR)) than they give.
Where the rate has a ceiling, strong points cannot make up for weak ones. The report is then lowered
to the flat gain that carries as much, at any power that the subband is likely to get.
"""

import math
from functools import cache

import numpy as np

from netsim.decibels import from_db
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.interferers import least_levels
from netsim.scenario.schema import Scenario
from schedulers.bundle import Bundle
from schedulers.jit import Floats, Row, Table, filled, inner, kernel, record
from schedulers.phy.bicm import bicm_information, bicm_snr
from schedulers.phy.mcs import code_rate, mcs_count, modulation_order

# A report holds for a grant with up to so much more than the even power. The ideal code has no
# redundancy to spare at its ceiling, so going beyond costs it far more.
_MCS_BOOST_DB = 3.0
_IDEAL_BOOST_DB = 6.0
_GAP_DB = 3.0  # from capacity, of a short block with a low error target
_NEAR_ENOUGH = 0.9  # of the SNR that a modulation's highest MCS needs
_NEARLY_FLAT = 1.002  # the geometric mean over the weakest point
_SAFE_PRODUCT = 1e150  # one more gain cannot take a product within this factor of 1 out of range
_SNRS = np.append(0, np.geomspace(1e-3, 1e4, 255))
# `top_snr` is what its highest MCS needs, and `bits` is what an RE carries at each of `_SNRS`.
_MODULATION = record(order=int, top_snr=float, bits=(float, len(_SNRS)))


class Averaging(Bundle):
    """Without `modulations` and without a `max_snr`, it takes plain geometric means.

    Attributes:
        most_w: (users,) the most power that a grant element is likely to get, over 1 + the INR.
        max_snr: above which an RE of the ideal code carries no more.
        modulations: a `_MODULATION` for each of an MCS table's.
        room: for the points of one subband.
    """

    subband_points: int
    unit_points: int
    most_w: Floats
    max_snr: float
    modulations: Table
    room: Floats

    def __init__(
        self,
        grid: Grid,
        most_w: Floats | None = None,
        mcs_table: int = 0,
        max_bits_per_re: float = math.inf,
    ) -> None:
        self.has_ceiling = most_w is not None
        super().__init__(
            subband_points=grid.subband_points,
            unit_points=grid.unit_points,
            most_w=np.zeros(grid.users) if most_w is None else most_w,
            max_snr=2.0**max_bits_per_re - 1,
            modulations=_modulations(mcs_table),
            room=np.empty(grid.subband_points),
        )

    def report(self, user: int, gains: Floats, out: Floats) -> None:
        """From the gain of each point to that of each grant unit."""
        if self.subband_points == 1:
            for point in range(len(gains)):
                out[point] = gains[point]
            return
        most_w = self.most_w[user]
        subband_units = self.subband_points // self.unit_points
        for subband, first in enumerate(range(0, len(gains), self.subband_points)):
            count = min(self.subband_points, len(gains) - first)
            gain = _geometric_mean(gains, first, count)
            if most_w:
                gain = self.lowered(gains[first : first + count], gain, most_w)
            out[subband * subband_units : (subband + 1) * subband_units] = gain

    def lowered(self, gains: Floats, mean: float, most_w: float) -> float:
        """Their geometric `mean`, or less if a ceiling lets them carry less than that promises."""
        weakest = mean
        for gain in gains:
            weakest = min(weakest, gain)
        if mean <= weakest * _NEARLY_FLAT:
            return weakest
        if self.max_snr < math.inf:
            mean = min(mean, _capped_snr(gains, most_w, self.max_snr, self.room) / most_w)
        for modulation in self.modulations:
            mean = _gain_with(modulation, gains, mean, most_w)
        return max(mean, weakest)


def averaging_of(scenario: Scenario, grid: Grid, is_fresh: bool) -> Averaging:
    """An old report of flat grant units errs far more by its age, so it stays the quick mean."""
    link = scenario.link
    is_uneven = grid.unit_points > 1 or (is_fresh and grid.subband_points > 1)
    if not (link.has_rate_ceiling and is_uneven):
        return Averaging(grid)
    even_w = scenario.cell.full_re_power_w * scenario.cell.grant_subcarriers
    boost_db = _MCS_BOOST_DB if link.mcs_table else _IDEAL_BOOST_DB
    most_w = from_db(boost_db) * even_w / least_levels(scenario)
    return Averaging(grid, most_w, link.mcs_table or 0, link.max_bits_per_re or math.inf)


@cache
def _modulations(mcs_table: int) -> Table:
    """The highest comes first, as it most often sets the report."""
    indices = range(mcs_count(mcs_table) if mcs_table else 0)
    top_rates = {modulation_order(mcs_table, mcs): code_rate(mcs_table, mcs) for mcs in indices}
    table = filled(_MODULATION, len(top_rates))
    for row, (order, rate) in zip(table, reversed(top_rates.items()), strict=True):
        row["order"] = order
        row["top_snr"] = bicm_snr(rate * order, order) * from_db(_GAP_DB)
        row["bits"] = [bicm_information(snr, order) for snr in _SNRS.tolist()]
    return table


@inner
def _gain_with(modulation: Row, gains: Floats, most_gain: float, most_w: float) -> float:
    """The flat gain, up to `most_gain`, that carries no more than these with this modulation.

    It falls as the power rises. So it is taken at the power that the highest MCS needs, or at
    `most_w` if that is less.
    """
    power_w = min(modulation.top_snr / most_gain, most_w)
    bits = _mean_bits(modulation, gains, power_w)
    if bits >= bicm_information(most_gain * power_w, modulation.order):
        return most_gain
    snr = _snr_for(modulation, bits)
    while snr < _NEAR_ENOUGH * modulation.top_snr and power_w < most_w:
        power_w = min(power_w * modulation.top_snr / snr, most_w)
        snr = _snr_for(modulation, _mean_bits(modulation, gains, power_w))
    return min(snr / power_w, most_gain)


@kernel(inline="always")
def _mean_bits(modulation: Row, gains: Floats, power_w: float) -> float:
    bits = 0.0
    for gain in gains:
        bits += bicm_information(gain * power_w, modulation.order)
    return bits / len(gains)


@inner
def _snr_for(modulation: Row, bits: float) -> float:
    """As `bicm_snr`, but from the table and so many times as fast."""
    low = 0
    high = len(_SNRS) - 1
    if bits >= modulation.bits[high]:
        return float(_SNRS[high])
    while high - low > 1:
        middle = (low + high) // 2
        is_below = modulation.bits[middle] <= bits
        low = middle if is_below else low
        high = high if is_below else middle
    share = (bits - modulation.bits[low]) / (modulation.bits[high] - modulation.bits[low])
    return float(_SNRS[low] + share * (_SNRS[high] - _SNRS[low]))


@inner
def _capped_snr(gains: Floats, power_w: float, max_snr: float, room: Floats) -> float:
    """The flat SNR that carries as much of log(1 + SNR), under a ceiling."""
    for point in range(len(gains)):
        room[point] = 1 + min(gains[point] * power_w, max_snr)
    return _geometric_mean(room, 0, len(gains)) - 1


@kernel(inline="always")
def _geometric_mean(values: Floats, first: int, count: int) -> float:
    mean = product = 1.0
    for place in range(first, first + count):
        if not 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT:
            mean *= _root(product, count)
            product = 1.0
        product *= values[np.uint64(place)]
    return mean * _root(product, count)


@inner
def _root(value: float, degree: int) -> float:
    """NR's subbands are powers of 2 wide, and square roots are far quicker than a power."""
    while degree % 2 == 0:
        value = math.sqrt(value)
        degree //= 2
    return value if degree == 1 else float(value ** (1 / degree))
