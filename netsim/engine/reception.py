"""The mutual information F = sum log2(1 + snr) and the dispersion V that a receiver accumulates."""

import math

from schedulers.jit import Floats, Ints, Row, Table, clear, inner, kernel, record
from schedulers.phy.blocklength import error_probability, re_dispersion
from schedulers.phy.grants import gain_at

# What one user gets in one slot.
RECEIVED = record(
    information_bits=float,
    excess_bits=float,
    dispersion=float,
    symbols=int,
    power_w=float,
    clipped_bits=float,  # what the cap on bits took off F; only in the sum over the slots
    silent_symbols=int,  # those without power; likewise
)


@inner
def receive(cell: Row, gains: Floats, owner: Ints, power_w: Floats, received: Table) -> None:
    """Fill K rows of N + 1 RECEIVED. The last column is the sum over the slots.

    A channel that varies within a grant unit has several gains for it, each for `res` subcarriers.
    `gains` may have a row for each slot, as `gain_at` says.
    """
    users, (units, slots), max_snr = len(gains), owner.shape, cell.max_snr
    points = gains.shape[-1] // units
    res, share = cell.element_res // points, 1 / points
    clear(received[:users])
    for point in range(units * points):
        m = point // points if points > 1 else point
        last_snr = bits = dispersion = 0.0
        for n in range(slots):
            k = owner[m, n]
            if k < 0:
                continue
            uncapped_snr = gain_at(gains[k], n, point) * power_w[m, n]
            snr = min(uncapped_snr, max_snr)
            if snr != last_snr:  # a subcarrier's slots are mostly alike
                last_snr, bits, dispersion = snr, res * math.log2(1 + snr), res * re_dispersion(snr)
            _add(received[k, n], bits, dispersion, res, share * power_w[m, n])
            if snr == max_snr:
                uncapped_bits = res * math.log2(1 + uncapped_snr)
                received[k, slots].clipped_bits += uncapped_bits - bits
            elif power_w[m, n] == 0:
                received[k, slots].silent_symbols += res
    for k in range(users):
        for slot in received[k, :slots]:
            total = received[k, slots]
            _add(total, slot.information_bits, slot.dispersion, slot.symbols, slot.power_w)


@kernel(inline="always")
def _add(row: Row, information_bits: float, dispersion: float, symbols: int, watts: float) -> None:
    row.information_bits += information_bits
    row.dispersion += dispersion
    row.symbols += symbols
    row.power_w += watts


@kernel(inline="always")
def bits_per_re(total: Row) -> float:
    """The mean of log2(1 + snr) over the REs that had power, with no cap."""
    symbols = max(total.symbols - total.silent_symbols, 1)
    mean: float = (total.information_bits + total.clipped_bits) / symbols
    return mean


@inner
def capacity_bits(total: Row, margin: float) -> float:
    """The paper's Psi_k, with margin = Q^-1(error target)."""
    psi: float = total.information_bits - margin * math.sqrt(total.dispersion)
    return psi


@inner
def block_bler(block: Row) -> float:
    """Repeats above the cap make the symbols surer, but no symbol holds more bits than the cap."""
    capped_bits = block.information_bits - block.excess_bits
    information_bits = block.information_bits if capped_bits > block.bits else capped_bits
    return error_probability(information_bits, block.dispersion, block.bits)


@inner
def chase_combine(
    cell: Row,
    block: Row,
    held_snr: Floats,
    slots: Table,
    k: int,
    gains: Floats,
    owner: Ints,
    power_w: Floats,
) -> None:
    """Add this transmission to the symbols' SNRs, and rewrite `slots` as the gain in F and V.

    The codeword keeps the length of its first transmission. Later ones send its symbols in order,
    slot by slot, and start again if they have more REs. The cap limits each repeat, not their sum.
    """
    points, max_snr = gains.shape[-1] // len(owner), cell.max_snr
    res = cell.element_res // points  # which share a gain, and so an entry of `held_snr`
    if block.transmissions == 0:
        total: Row = slots[owner.shape[1]]
        block.symbols = total.symbols
        clear(held_snr[: block.symbols // res])
    sent = 0
    for n in range(owner.shape[1]):
        slots[n].information_bits = slots[n].dispersion = 0.0
        for point in range(gains.shape[-1]):
            m = point // points
            if owner[m, n] == k and block.symbols:
                place = sent % (block.symbols // res)
                before, snr = held_snr[place], gain_at(gains[k], n, point) * power_w[m, n]
                after = held_snr[place] = before + min(snr, max_snr)
                slots[n].information_bits += res * math.log2((1 + after) / (1 + before))
                slots[n].dispersion += res * (re_dispersion(after) - re_dispersion(before))
                if after > max_snr:
                    excess_bits = math.log2((1 + after) / (1 + max(before, max_snr)))
                    slots[n].excess_bits += res * excess_bits
                sent += 1
