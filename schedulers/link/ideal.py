"""The ideal code: the normal approximation of `phy.blocklength`, for a block of any size."""

import math
from typing import Any

import numpy as np

from schedulers.contract import Frame
from schedulers.jit import NONE, Floats, Row, Table, clear, inner, record
from schedulers.link.model import Format, LinkModel, Received, retry_margin
from schedulers.link.sinr import NO_CAP, end_slot, gaussian_information, res_in
from schedulers.phy.blocklength import (
    LOG2_E,
    error_probability,
    information_and_dispersion,
    q_function,
    q_inverse,
    re_dispersion,
    re_information,
)

# What one slot adds to a block, and from how many rows of SINRs.
_SLOT = record(information_bits=float, dispersion=float, excess_bits=float, rows=int)


class IdealLink(LinkModel):
    """With incremental redundancy, F and V add up over the transmissions."""

    code = "ideal"
    decodes_per_slot = True
    moves_power_between_slots = True
    is_rough_for_short_blocks = True
    needs_fitting = False

    by_slot: Table

    def scratch_tables(self, slots: int) -> dict[str, Any]:
        return {"by_slot": np.empty(slots + 1, _SLOT)}

    def margin(self, bits: float, received: Received) -> float:
        if received.dispersion <= 0:
            return -math.inf
        return (received.information_bits - bits) / math.sqrt(received.dispersion)

    def largest_format(self, sinrs: Table, margin: float) -> Format:
        """Its bits are the paper's Psi, which need not be a whole number."""
        information_bits, dispersion = gaussian_information(sinrs, 1.0, self.max_snr)
        return Format(max(information_bits - margin * math.sqrt(dispersion), 0.0), NONE, 1)

    def decode(self, block: Row, sinrs: Table, predicted: Table, held_snr: Floats) -> int:
        """The receiver tries after each slot, or only after the last.

        The BLER is followed to the last slot even if the block decodes sooner, because that is
        the probability with which it would have failed.
        """
        end = slots_gone = end_slot(sinrs)
        slots = self.by_slot[: end + 1]
        clear(slots)
        self.accumulate(block, sinrs, held_snr, slots)
        for n, slot in enumerate(slots[:end]):
            block.information_bits += slot.information_bits
            block.dispersion += slot.dispersion
            block.excess_bits += slot.excess_bits
            if slot.rows and (self.per_slot or n == end - 1):
                bler = q_function(self.margin(block.bits, _useful_part(block)))
                if bler <= block.draw < block.bler:
                    slots_gone = n + 1
                block.bler = min(block.bler, bler)
        return slots_gone

    def accumulate(self, block: Row, sinrs: Table, held_snr: Floats, slots: Table) -> None:
        """Work out what each slot of this transmission adds. `slots` has one more at its end."""
        # A row adds the same to each of its slots, so only where it begins and ends is noted.
        for row in sinrs:
            snr = min(row.sinr, self.max_snr)
            information_bits = row.subcarriers * re_information(snr)
            dispersion = row.subcarriers * re_dispersion(snr)
            _add(slots[row.slot], information_bits, dispersion, 1)
            _add(slots[row.slot + row.length], -information_bits, -dispersion, -1)
        for n in range(1, len(slots)):
            before = slots[n - 1]
            _add(slots[n], before.information_bits, before.dispersion, before.rows)

    def credit_bits(self, block: Row, res: float) -> float:
        return max(block.information_bits - retry_margin(block) * math.sqrt(block.dispersion), 0.0)

    def retransmission_error(self, snr: Floats, frame: Frame, user: int) -> float:
        """The credit is a cautious estimate, and F and V give the exact error."""
        information_bits, dispersion = information_and_dispersion(snr)
        exact = error_probability(
            information_bits + frame.accumulated_bits[user],
            dispersion + frame.accumulated_dispersion[user],
            float(frame.bits[user]),
        )
        return min(exact, super().retransmission_error(snr, frame, user))


class IdealChaseLink(IdealLink):
    """With Chase combining, the codeword is sent again, and its symbols' SNRs add up.

    The codeword keeps the length of its first transmission. Later ones send its symbols in order,
    slot by slot, and start again if they have more REs. The cap limits each repeat, not their sum.
    """

    combining = "chase"

    def accumulate(self, block: Row, sinrs: Table, held_snr: Floats, slots: Table) -> None:
        is_first = block.coded_bits == 0  # that it receives, as it may have missed a grant
        if is_first:
            block.coded_bits = res_in(sinrs)
        if not (len(sinrs) and block.coded_bits):
            return
        subcarriers = sinrs[0].subcarriers  # which share a gain, and so an entry of `held_snr`
        codeword = held_snr[: int(block.coded_bits / subcarriers)]
        if is_first:
            clear(codeword)
        place = 0
        for n, slot in enumerate(slots):
            for row in sinrs:
                if row.slot <= n < row.slot + row.length:
                    before = codeword[place]
                    codeword[place] += min(row.sinr, self.max_snr)
                    _add_repeat(slot, subcarriers, before, codeword[place], self.max_snr)
                    place = (place + 1) % len(codeword)

    def credit_bits(self, block: Row, res: float) -> float:
        """An estimate, which takes the symbols that are held to have equal SNRs."""
        new_bits = _bits_to_raise_snr(block, res)
        # A scheduler takes at least this off F for a short block, as a cap forces many REs on it.
        penalty_bits = 0.0
        if self.max_snr < NO_CAP:
            least_res = min(new_bits, block.bits) / math.log2(1 + self.max_snr)
            deviation = math.sqrt(least_res * re_dispersion(self.max_snr))
            penalty_bits = q_inverse(block.error_target) * deviation
        return max(float(block.bits) - new_bits + penalty_bits, 0.0)


@inner
def _useful_part(block: Row) -> Received:
    """Repeats above the cap make the symbols surer, but no symbol holds more bits than the cap."""
    capped_bits = block.information_bits - block.excess_bits
    information_bits = block.information_bits if capped_bits > block.bits else capped_bits
    return Received(information_bits, block.dispersion, block.coded_bits, 1)


@inner
def _add(slot: Row, information_bits: float, dispersion: float, rows: int) -> None:
    slot.information_bits += information_bits
    slot.dispersion += dispersion
    slot.rows += rows


@inner
def _add_repeat(slot: Row, res: float, snr_before: float, snr: float, max_snr: float) -> None:
    slot.rows += 1
    slot.information_bits += res * math.log2((1 + snr) / (1 + snr_before))
    slot.dispersion += res * (re_dispersion(snr) - re_dispersion(snr_before))
    if snr > max_snr:
        slot.excess_bits += res * math.log2((1 + snr) / (1 + max(snr_before, max_snr)))


@inner
def _bits_to_raise_snr(block: Row, res: float) -> float:
    """The F that up to `res` new REs need, to raise every held symbol to the SNR that it lacks.

    For a given F, REs bring the least energy when they are many and weak, so it allows for that.
    """
    symbols: float = block.coded_bits
    if symbols == 0:
        return math.inf
    needed_bits = block.bits + retry_margin(block) * LOG2_E * math.sqrt(symbols)
    lacking_snr = 2.0 ** (needed_bits / symbols) - 2.0 ** (block.information_bits / symbols)
    if not lacking_snr < math.inf:
        return math.inf
    res = max(res, symbols)
    return res * math.log2(1 + max(lacking_snr, 0.0) * symbols / res)
