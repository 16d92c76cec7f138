"""What NR can signal, written from the standard and sharing no code with the product's rules.

Time and frequency follow TS 38.214 clause 5.1.2, the interleaver TS 38.211 clause 7.3.1.6, and
the PDCCH its clause 7.3.2. The power ranges are those of TS 38.104 Table 6.3.2.2-1, as we read
them in its LTE twin, TS 36.104 Table 6.3.1.1-1. The frame's band is one bandwidth part, which
starts at common resource block 0.
"""

import math
from dataclasses import dataclass
from functools import cache

SLOT_SYMBOLS = 14
AGGREGATION_LEVELS = (1, 2, 4, 8, 16)
# Down and up from the even share, by the bits of a symbol. The ideal code's 0 gets the widest.
RANGES_DB = {0: (-6, 3), 2: (-6, 3), 4: (-3, 3), 6: (0, 0), 8: (0, 0)}
ROUNDING_DB = 0.03  # a quarter is -6.02 dB
TOLERANCE = 1 + 1e-6


@dataclass(frozen=True)
class Air:
    """What a frame and its allocation do not say.

    Attributes:
        even_w: a resource block's even share of the carrier's power.
        first_symbol: the number of the frame's first data slot, in symbols from time 0.
        directions: D for each downlink symbol of the pattern, which repeats from time 0.
        orders: the modulation order of each user's block.
        levels: the aggregation level of each dynamic grant, by user. None if control is ideal.
    """

    even_w: float
    first_symbol: int
    directions: str
    orders: dict
    levels: dict | None = None


def group_size(prbs):
    """Configuration 1 of TS 38.214 Table 5.1.2.2.1-1."""
    return next(size for most, size in ((36, 2), (72, 4), (144, 8), (275, 16)) if prbs <= most)


def is_type_0(used, prbs):
    size = group_size(prbs)
    groups = {prb // size for prb in used}
    return used == {prb for prb in range(prbs) if prb // size in groups}


@cache
def interleaved(prbs, bundle_size):
    """The physical resource block of each virtual one."""
    bundles = math.ceil(prbs / bundle_size)
    columns = bundles // 2
    physical = []
    for vrb in range(prbs):
        bundle, within = divmod(vrb, bundle_size)
        if bundle < bundles - 1:
            column, row = divmod(bundle, 2)
            bundle = row * columns + column
        physical.append(bundle * bundle_size + within)
    return physical


def is_type_1(used, prbs):
    for physical in (range(prbs), interleaved(prbs, 2), interleaved(prbs, 4)):
        vrbs = [vrb for vrb, prb in enumerate(physical) if prb in used]
        if vrbs[-1] - vrbs[0] + 1 == len(vrbs):
            return True
    return False


def elements_by_user(allocation):
    """The power of each (resource block, slot) that has any. Idle ones are under -1."""
    elements = {}
    rows = zip(allocation.owner.tolist(), allocation.power_w.tolist(), strict=True)
    for prb, (owners, powers_w) in enumerate(rows):
        for slot, (user, power_w) in enumerate(zip(owners, powers_w, strict=True)):
            if power_w:
                elements.setdefault(user, {})[prb, slot] = power_w
    return elements


def faults(frame, allocation, air):
    """Each rule that the frame breaks, in words."""
    found = []
    on_air = {}  # the power of every element, with the DMRS; the reference slots are below 0
    for user, elements in elements_by_user(allocation).items():
        if user < 0 or not allocation.bits[user]:
            found.append(f"user {user}: power without a block")
            continue
        found += [f"user {user}: {fault}" for fault in _grant_faults(frame, elements, user, air)]
        whole = elements | _dmrs(frame, elements)
        if on_air.keys() & whole.keys():
            found.append(f"user {user}: a DMRS shares its elements with another grant")
        on_air |= whole
    owners = set(allocation.owner[allocation.power_w > 0].tolist())
    served = [user for user, bits in enumerate(allocation.bits) if bits]
    found += [f"user {user}: a block without elements" for user in served if user not in owners]
    return [*found, *_power_faults(frame, on_air), *_pdcch_faults(frame, air)]


def _dmrs(frame, elements):
    start = min(slot for _, slot in elements)
    power_w = max(elements.values())
    slots = range(start - frame.dmrs_slots, start)
    return {(prb, slot): power_w for prb, _ in elements for slot in slots}


def _grant_faults(frame, elements, user, air):
    prbs, slots = map(set, zip(*elements, strict=True))
    start, end = min(slots), max(slots) + 1
    if len(elements) != len(prbs) * (end - start):
        yield "not one start and one length"
    if 0 < start < frame.dmrs_slots:
        yield "no room for its DMRS"
    symbols = range(air.first_symbol + start - frame.dmrs_slots, air.first_symbol + end)
    if len(symbols) < 2:
        yield "under two symbols"
    if symbols[0] // SLOT_SYMBOLS != symbols[-1] // SLOT_SYMBOLS:
        yield "across two NR slots"
    if any(air.directions[symbol % len(air.directions)] != "D" for symbol in symbols):
        yield "outside the downlink symbols"
    band_prbs = frame.gains.shape[1]
    if not (is_type_0(prbs, band_prbs) or is_type_1(prbs, band_prbs)):
        yield "neither type 0 nor type 1"
    if max(elements.values()) > min(elements.values()) * TOLERANCE:
        yield "more than one power"
    down_db, up_db = RANGES_DB[air.orders[user]]
    boost_db = 10 * math.log10(max(elements.values()) / air.even_w)
    if not down_db - ROUNDING_DB <= boost_db <= up_db + ROUNDING_DB:
        yield f"outside the dynamic range: {boost_db:+.2f} dB at order {air.orders[user]}"


def _power_faults(frame, on_air):
    symbol_w = {}
    for (_, slot), power_w in on_air.items():
        symbol_w[slot] = symbol_w.get(slot, 0) + power_w
    for slot, power_w in symbol_w.items():
        if power_w > frame.slot_power_w * TOLERANCE:
            yield f"slot {slot} is over its power limit"
    if sum(power_w for slot, power_w in symbol_w.items() if slot >= 0) > frame.power_w * TOLERANCE:
        yield "the frame is over its power budget"


def _pdcch_faults(frame, air):
    levels = air.levels or {}
    for user, level in levels.items():
        if level not in AGGREGATION_LEVELS:
            yield f"user {user}: no aggregation level of {level}"
    if sum(levels.values()) > frame.cces:
        yield "more CCEs than the PDCCH has"
