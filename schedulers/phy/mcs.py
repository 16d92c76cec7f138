"""The PDSCH's MCS tables and transport block sizes, from TS 38.214 clause 5.1.3.

The kernels trust their arguments; `transport_block_bits` checks them.
"""

import math
from numbers import Integral

import numpy as np

from schedulers.jit import entry, inner

# For each table, the code rates x 1024 of each modulation order, in the order of the MCS index.
# fmt: off
_TABLES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {  # Table 5.1.3.1-1
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {  # Table 5.1.3.1-2
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {  # Table 5.1.3.1-3
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
_SMALL_SIZES = np.array([  # Table 5.1.3.2-1
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184,
    192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528,
    552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192,
    1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088,
    2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496,
    3624, 3752, 3824,
])
# fmt: on
LARGEST_SMALL_BITS = 3824
MAX_RES_PER_PRB = 156
MAX_PRBS = 275
_MOST_RATE = 0.95  # TS 38.214 clause 5.1.3

_ROWS = [
    [(order, rate / 1024) for order, rates in table.items() for rate in rates]
    for table in _TABLES.values()
]
_COUNTS = np.array([len(rows) for rows in _ROWS])
_PADDED = np.array([rows + rows[-1:] * (max(_COUNTS) - len(rows)) for rows in _ROWS])
_ORDERS = _PADDED[..., 0].astype(np.int64)
_RATES = _PADDED[..., 1].copy()  # multiples of 1/2048, so the products below are exact
_SIZE_OF_BYTES = _SMALL_SIZES[np.searchsorted(_SMALL_SIZES, range(0, LARGEST_SMALL_BITS + 1, 8))]


@entry
def mcs_count(table: int) -> int:
    return int(_COUNTS[table - 1])


@entry
def modulation_order(table: int, mcs: int) -> int:
    """Qm, the coded bits of one RE."""
    return int(_ORDERS[table - 1, mcs])


@entry
def code_rate(table: int, mcs: int) -> float:
    """R, the target code rate."""
    return float(_RATES[table - 1, mcs])


@entry
def crc_bits(tbs: int) -> int:
    """The transport block's own CRC (TS 38.212 clause 7.2.1)."""
    return 24 if tbs > LARGEST_SMALL_BITS else 16


@inner
def _floor_log2(x: float) -> int:
    return math.frexp(x)[1] - 1


@inner
def _small_block_bits(info_bits: float) -> int:
    """Step 3: round down to 7 significant bits or whole bytes, then up to a size in the table."""
    n = max(3, _floor_log2(info_bits) - 6)
    return int(_SIZE_OF_BYTES[int(info_bits) >> n << (n - 3)])


@inner
def _large_block_bits(info_bits: float, rate: float) -> int:
    """Step 4: round to 6 significant bits, ties up, then up to equal code blocks of whole bytes."""
    step = 1 << (_floor_log2(info_bits - 24) - 5)
    rounded = max(3840, step * int((info_bits - 24) / step + 0.5))
    code_blocks = 1
    if rate <= 1 / 4:
        code_blocks = math.ceil((rounded + 24) / 3816)
    elif rounded > 8424:
        code_blocks = math.ceil((rounded + 24) / 8424)
    return 8 * code_blocks * math.ceil((rounded + 24) / (8 * code_blocks)) - 24


@entry
def block_bits(table: int, mcs: int, res: int) -> int:
    """The transport block size of clause 5.1.3.2, without its CRC: one layer on `res` data REs."""
    if res <= 0:
        return 0
    rate = code_rate(table, mcs)
    info_bits = res * rate * modulation_order(table, mcs)
    if info_bits <= LARGEST_SMALL_BITS:
        return _small_block_bits(info_bits)
    return _large_block_bits(info_bits, rate)


@entry
def lowest_mcs(table: int, res: int, bits: float) -> int:
    """The lowest MCS whose block on `res` REs holds `bits`, or the highest if none does."""
    # Sizes do not always rise with the index, which rules out bisection. But rounding adds less
    # than 1/16 and 24 bits, so few sizes need working out.
    least_info_bits = (bits - 24) * (16 / 17)
    highest = mcs_count(table) - 1
    for mcs in range(highest):
        info_bits = res * code_rate(table, mcs) * modulation_order(table, mcs)
        if info_bits >= least_info_bits and block_bits(table, mcs, res) >= bits:
            return mcs
    return highest


@entry
def choose_mcs(table: int, res: int, bits: float) -> int:
    """The lowest that holds `bits`, and whose rate with the CRC a receiver must try to decode."""
    mcs = lowest_mcs(table, res, bits)
    while mcs < mcs_count(table) - 1:
        tbs = block_bits(table, mcs, res)
        if bits <= tbs <= _MOST_RATE * res * modulation_order(table, mcs) - crc_bits(tbs):
            break
        mcs += 1
    return mcs


def _whole(name: str, value: object, least: int, most: int, why: str = "") -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise ValueError(f"{name} must be an integer from {least} to {most}{why}, not {value!r}")


def transport_block_bits(
    mcs: int, prbs: int, symbols: int, table: int = 3, overhead_res: int = 12
) -> int:
    """The size of an NR transport block on one layer, by TS 38.214 clause 5.1.3.2.

    With the code rate R and the modulation order Qm of the MCS, the clause quantises N_info to a
    valid size::

        N_RE   = prbs min(156, 12 symbols - overhead_res)
        N_info = N_RE R Qm

    Args:
        mcs: The MCS index, from 0 to 28, or to 27 in table 2.
        prbs: The physical resource blocks (PRBs) of the grant, from 1 to 275.
        symbols: The OFDM symbols of the grant, from 1 to 14.
        table: 1 (64-QAM), 2 (256-QAM) or 3 (low spectral efficiency), for Tables 5.1.3.1-1 to
            5.1.3.1-3.
        overhead_res: The resource elements of each PRB that go to reference signals and control.

    Returns:
        The size in bits, without the CRC.

    Example:
        >>> import netsim
        >>> netsim.transport_block_bits(mcs=8, prbs=10, symbols=7)
        272
    """
    table = _whole("table", table, 1, len(_TABLES))
    mcs = _whole("mcs", mcs, 0, mcs_count(table) - 1, f" in table {table}")
    prbs = _whole("prbs", prbs, 1, MAX_PRBS)
    symbols = _whole("symbols", symbols, 1, 14)
    why = f", to leave an RE for data with symbols={symbols}"
    overhead_res = _whole("overhead_res", overhead_res, 0, 12 * symbols - 1, why)
    return block_bits(table, mcs, prbs * min(MAX_RES_PER_PRB, 12 * symbols - overhead_res))
