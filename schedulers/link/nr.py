"""NR's link: a block has one MCS and an LDPC code, and is decoded at its end."""

import math

from schedulers.jit import NONE, Floats, Row, Table, inner
from schedulers.link.model import (
    Format,
    LinkModel,
    Received,
    add_redundancy,
    combined,
    held_of,
    most_bits_held,
    retry_margin,
    try_decoding,
)
from schedulers.link.sinr import end_slot, res_in
from schedulers.phy.bicm import bicm_information, bicm_snr
from schedulers.phy.ldpc import ldpc_margin
from schedulers.phy.mcs import (
    block_bits,
    choose_mcs,
    code_rate,
    crc_bits,
    lowest_mcs,
    mcs_count,
    modulation_order,
)

_USUAL_GAP = 3.0  # from Shannon's SNR; the search for the highest MCS starts there
_OVERLAP = 3  # of the MCSs of one modulation, which the first of the next may outdo


class NrLink(LinkModel):
    """With incremental redundancy, each transmission sends further coded bits."""

    code = "nr"
    title = "NR LDPC code"
    usual_mcs_table = 3
    is_nr = True
    grant_subcarriers = 12
    least_bits = 24
    # Fitted to the LDPC model by benchmarks/stand_in.py.
    res_share = 0.891
    snr_factor = 0.866
    error_power = 1.778
    lost_bits = 16.0

    def receive(self, sinrs: Table, modulation_order: int, scale: float) -> Received:
        information_bits = res = 0.0
        for row in sinrs:
            row_res = row.length * row.subcarriers
            information_bits += row_res * bicm_information(scale * row.sinr, modulation_order)
            res += row_res
        return Received(information_bits, 0.0, res * modulation_order, modulation_order)

    def margin(self, bits: float, received: Received) -> float:
        information_bits, _, coded_bits, order = received
        return ldpc_margin(information_bits, coded_bits, bits + crc_bits(int(bits)), order)

    def format_for(self, res: float, bits: float) -> Format:
        return self.format_at(choose_mcs(self.mcs_table, int(res), bits), res)

    def format_at(self, mcs: int, res: float) -> Format:
        bits = block_bits(self.mcs_table, mcs, int(res))
        return Format(float(bits), mcs, modulation_order(self.mcs_table, mcs))

    def least_bits_per_re(self) -> float:
        return code_rate(self.mcs_table, 0) * modulation_order(self.mcs_table, 0)

    def most_bits_per_re(self) -> float:
        highest = mcs_count(self.mcs_table) - 1
        return code_rate(self.mcs_table, highest) * modulation_order(self.mcs_table, highest)

    def most_bits(self, res: float) -> float:
        return self.format_at(mcs_count(self.mcs_table) - 1, res).bits

    def backed_off(self, block_format: Format, res: float, steps: int) -> Format:
        return self.format_at(max(block_format.mcs - steps, 0), res)

    def largest_format(self, sinrs: Table, margin: float) -> Format:
        res, count = res_in(sinrs), mcs_count(self.mcs_table)
        likely = lowest_mcs(self.mcs_table, int(res), _likely_bits(sinrs, res))
        largest = self.search(sinrs, margin, likely, Format(0.0, NONE, 0))
        # The last MCSs of one modulation may fail where the first of the next does not.
        failed = largest.mcs + 1
        for mcs in range(failed + 1, min(failed + _OVERLAP + 1, count)):
            if modulation_order(self.mcs_table, mcs) != modulation_order(self.mcs_table, failed):
                return self.search(sinrs, margin, mcs, largest)
        return largest

    def search(self, sinrs: Table, margin: float, mcs: int, largest: Format) -> Format:
        """Go up or down from `mcs`, to the highest above `largest` that has the margin."""
        res = res_in(sinrs)
        too_high = mcs_count(self.mcs_table) if res else 0
        received = Received(0.0, 0.0, 0.0, 0)
        while largest.mcs < mcs < too_high:
            tried = self.format_at(mcs, res)
            if tried.modulation_order != received.modulation_order:
                received = self.receive(sinrs, tried.modulation_order, 1.0)
            if self.margin(tried.bits, received) >= margin:
                largest = tried
                mcs += 1
            else:
                too_high = mcs
                mcs -= 1
        return largest

    def padding_elements(self, elements: int, element_res: float, bits: float) -> int:
        mcs = self.format_for(elements * element_res, bits).mcs
        bits = max(bits, self.least_bits + 1)  # even one RE is said to hold the smallest block
        too_few, enough = 0, elements
        while enough - too_few > 1:
            tried = (too_few + enough) // 2
            if self.format_at(mcs, tried * element_res).bits >= bits:
                enough = tried
            else:
                too_few = tried
        return elements - enough

    def decode(self, block: Row, sinrs: Table, predicted: Table, held_snr: Floats) -> int:
        order = block.modulation_order
        if block.transmissions:
            order = self.best_order(block, res_in(sinrs), predicted)
        add_redundancy(self, block, self.receive(sinrs, order, 1.0))
        return end_slot(sinrs)

    def best_order(self, block: Row, res: float, predicted: Table) -> int:
        """A retransmission takes the modulation that suits the bits it lacks, or keeps a better."""
        kept: int = block.modulation_order
        suited = self.format_for(res, block.bits - block.credit_bits).modulation_order
        if suited == kept or not len(predicted):
            return suited
        if_kept = combined(held_of(block), self.receive(predicted, kept, 1.0))
        if_suited = combined(held_of(block), self.receive(predicted, suited, 1.0))
        is_better = self.margin(block.bits, if_suited) > self.margin(block.bits, if_kept)
        return suited if is_better else kept

    def credit_bits(self, block: Row, res: float) -> float:
        """The held bits include a CRC, which the retransmission need not send again."""
        bits = most_bits_held(self, held_of(block), retry_margin(block), int(block.bits))
        if bits < self.least_bits:
            return 0.0
        return min(float(bits + crc_bits(bits)), float(block.bits) - 1)


class NrChaseLink(NrLink):
    """With Chase combining, the codeword is sent from its start on the lowest MCS that holds it.

    The SNRs of repeated symbols add up. If the modulation changes, what is held counts as new
    symbols with the same information.
    """

    combining = "chase"

    def decode(self, block: Row, sinrs: Table, predicted: Table, held_snr: Floats) -> int:
        order = block.modulation_order
        if block.transmissions:
            order = self.format_for(res_in(sinrs), block.bits).modulation_order
        subcarriers = sinrs[0].subcarriers  # which share a gain, and so an entry of `held_snr`
        held = min(int(block.coded_bits // (order * subcarriers)), len(held_snr))
        if order != block.modulation_order:
            held_snr[:held] = bicm_snr(order * block.information_bits / block.coded_bits, order)
        sent = 0
        for row in sinrs:
            for place in range(sent, sent + row.length):
                held_snr[place] = row.sinr + (held_snr[place] if place < held else 0.0)
            sent += row.length
        # The model might count weak symbols beyond those just sent as harm, so both are tried.
        try_decoding(self, block, _codeword(held_snr[:sent], subcarriers, order))
        if held > sent:
            try_decoding(self, block, _codeword(held_snr[:held], subcarriers, order))
        return end_slot(sinrs)

    def credit_bits(self, block: Row, res: float) -> float:
        return 0.0


@inner
def _codeword(snrs: Floats, subcarriers: float, order: int) -> Received:
    information_bits = 0.0
    for snr in snrs:
        information_bits += subcarriers * bicm_information(snr, order)
    return Received(information_bits, 0.0, len(snrs) * subcarriers * order, order)


@inner
def _likely_bits(sinrs: Table, res: float) -> float:
    """Shannon's capacity at the mean SINR, less a real code's usual gap."""
    total_sinr = 0.0
    for row in sinrs:
        total_sinr += row.length * row.subcarriers * row.sinr
    return res * math.log2(1 + total_sinr / max(res, 1.0) / _USUAL_GAP)
