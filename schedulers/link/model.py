"""The interface of a link. A new error model is one subclass, with a `code` and a `margin`."""

import math
from typing import Any, NamedTuple

from schedulers.bundle import Bundle
from schedulers.contract import Frame
from schedulers.jit import NONE, Floats, Row, Table, entry, filled, inner
from schedulers.link.sinr import NO_CAP, SINR, end_slot, gaussian_information, res_in
from schedulers.phy.blocklength import q_function, q_inverse

MODELS: dict[tuple[str, str], type["LinkModel"]] = {}  # by `code` and `combining`
BACKOFF_STEPS = 32
_LEAST_RETRY_GAIN = 1e-3

# The columns of a HARQ process that the link keeps.
BLOCK_COLUMNS = {
    "bits": float,  # the transport block size
    "mcs": int,  # of its first transmission
    "modulation_order": int,  # of its latest
    "transmissions": int,
    "error_target": float,
    "draw": float,  # it decodes once its BLER is no higher
    "bler": float,  # the least error probability of all attempts so far
    "information_bits": float,  # the mutual information F that the receiver holds
    "dispersion": float,  # and its V
    "coded_bits": float,
    "excess_bits": float,  # the part of F that repeats have added above `max_bits_per_re`
    "credit_bits": float,  # as in `Frame`
}


class Format(NamedTuple):
    """A transport block's size and coding. A code with no MCS table has the MCS NONE."""

    bits: float
    mcs: int
    modulation_order: int


class Received(NamedTuple):
    """What a receiver holds of a block: the mutual information F and the dispersion V."""

    information_bits: float
    dispersion: float
    coded_bits: float
    modulation_order: int


class LinkModel(Bundle):
    """An error model, with the sizes of its blocks and its HARQ.

    Unless a subclass says otherwise, symbols are Gaussian, a block may have any number of bits,
    and HARQ adds redundancy. Kernels call the methods, so those must be written for numba, and
    allocate nothing. A `sinrs` is a table of `sinr.SINR`, and a `block` has `BLOCK_COLUMNS`.
    """

    code: str  # its name in a scenario
    combining = "incremental"
    title = ""  # its name in a report

    # What a scenario needs to know.
    usual_mcs_table = 0  # 0 if it has no tables
    decodes_per_slot = False  # whether a block may be decoded before its last slot
    is_nr = False  # whether a cell keeps to NR's rules by default
    grant_subcarriers = 1  # its finest grant
    moves_power_between_slots = False  # whether by default only the frame's sum is limited
    is_rough_for_short_blocks = False

    # The built-ins design with Psi = F - Q^-1 sqrt(V), and then fit each block to the real model.
    # These bring Psi close to it: the share of the REs that counts, a factor on the SNR, a power
    # of the error target, and the bits that each block loses. Blocks meet their targets whatever
    # these are, but if Psi is far off, packets that could be sent are left out.
    needs_fitting = True
    res_share = snr_factor = error_power = 1.0
    lost_bits = 0.0
    least_bits = 1  # of a transport block

    mcs_table: int
    max_snr: float
    per_slot: bool

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        key = cls.code, cls.combining
        if key in MODELS and issubclass(cls, MODELS[key]):
            raise TypeError(f"{cls.__name__} would replace the link '{cls.code}'; give it a code")
        MODELS[key] = cls

    def __init__(
        self,
        slots: int,
        mcs_table: int = 0,
        max_bits_per_re: float = math.inf,
        per_slot: bool = False,
    ) -> None:
        max_snr = 2.0**max_bits_per_re - 1 if max_bits_per_re < math.log2(NO_CAP) else NO_CAP
        fields = self.scratch_tables(slots)
        super().__init__(mcs_table=mcs_table, max_snr=max_snr, per_slot=per_slot, **fields)

    def scratch_tables(self, slots: int) -> dict[str, Any]:
        """Any tables that the methods need to work in."""
        return {}

    # The error model.

    def receive(self, sinrs: Table, modulation_order: int, scale: float) -> Received:
        """What one transmission gives the receiver, at `scale` times its power."""
        information_bits, dispersion = gaussian_information(sinrs, scale, self.max_snr)
        return Received(information_bits, dispersion, res_in(sinrs), modulation_order)

    def margin(self, bits: float, received: Received) -> float:
        """The z for which a block of so many bits has the BLER Q(z)."""
        raise NotImplementedError

    # The sizes of blocks.

    def format_for(self, res: float, bits: float) -> Format:
        """The smallest format on so many REs that holds `bits`, or the largest if none does."""
        return Format(bits, NONE, 1)

    def least_bits_per_re(self) -> float:
        """A block with fewer is padded."""
        return 0.0

    def most_bits_per_re(self) -> float:
        return math.log2(1 + min(self.max_snr, 2.0**64))

    def most_bits(self, res: float) -> float:
        """The size of the largest format."""
        return float(int(res * self.most_bits_per_re()))

    def backed_off(self, block_format: Format, res: float, steps: int) -> Format:
        """The format that is so many steps more robust. Here each takes a part of its rate."""
        bits = int(block_format.bits) * (BACKOFF_STEPS - steps) // BACKOFF_STEPS
        return Format(float(bits), NONE, 1)

    def largest_format(self, sinrs: Table, margin: float) -> Format:
        """The largest with a BLER of at most Q(margin). It has no bits if there is none."""
        received = self.receive(sinrs, 1, 1.0)
        too_many = int(self.most_bits(received.coded_bits)) + 1
        return Format(float(most_bits_held(self, received, margin, too_many)), NONE, 1)

    def padding_elements(self, elements: int, element_res: float, bits: float) -> int:
        """How many elements a grant could give up, and still hold `bits` with the same MCS."""
        return 0

    # HARQ.

    def decode(self, block: Row, sinrs: Table, predicted: Table, held_snr: Floats) -> int:
        """Add a transmission to the block, and lower its `bler`.

        Args:
            predicted: the SINRs by the CSI. They are listed only for a retransmission whose
                modulation the base station chooses by what the receiver holds.
            held_snr: where the process may keep a number for each symbol, with Chase combining.

        Returns:
            How many of the frame's slots have gone when the block decodes or ends.
        """
        add_redundancy(self, block, self.receive(sinrs, block.modulation_order, 1.0))
        return end_slot(sinrs)

    def credit_bits(self, block: Row, res: float) -> float:
        """The bits of a failed block that a retransmission on up to `res` REs need not carry."""
        return float(most_bits_held(self, held_of(block), retry_margin(block), int(block.bits)))

    # For Python, which judges allocations with these.

    def carried_bits(self, snr: Floats, error_target: float) -> float:
        """The most that REs with these SNRs carry at an error target."""
        return _largest_bits(self, _as_sinrs(snr), q_inverse(float(error_target)))

    def block_error(self, snr: Floats, bits: float) -> float:
        """The BLER of a new block on REs with these SNRs; 1 if no format holds its bits."""
        return _block_error(self, _as_sinrs(snr), float(bits))

    def retransmission_error(self, snr: Floats, frame: Frame, user: int) -> float:
        return self.block_error(snr, frame.bits[user] - frame.credit_bits[user])


@inner
def held_of(block: Row) -> Received:
    order = block.modulation_order
    return Received(block.information_bits, block.dispersion, block.coded_bits, order)


@inner
def combined(held: Received, received: Received) -> Received:
    """Incremental redundancy: the information, the dispersion and the coded bits add up."""
    return Received(
        held.information_bits + received.information_bits,
        held.dispersion + received.dispersion,
        held.coded_bits + received.coded_bits,
        received.modulation_order,
    )


@inner
def add_redundancy(link: LinkModel, block: Row, received: Received) -> None:
    try_decoding(link, block, combined(held_of(block), received))


@inner
def try_decoding(link: LinkModel, block: Row, held: Received) -> None:
    """The receiver now holds this of the block."""
    block.information_bits, block.dispersion, block.coded_bits, block.modulation_order = held
    block.bler = min(block.bler, q_function(link.margin(block.bits, held)))


@inner
def retry_margin(block: Row) -> float:
    """A block that failed although it met its target must still be given something more."""
    return q_inverse(min(block.error_target, block.bler * _LEAST_RETRY_GAIN))


@inner
def most_bits_held(link: LinkModel, received: Received, margin: float, too_many: int) -> int:
    """The largest block, below `too_many` bits, that would have this margin."""
    enough = 0
    while too_many - enough > 1:
        bits = (enough + too_many) // 2
        if link.margin(float(bits), received) >= margin:
            enough = bits
        else:
            too_many = bits
    return enough


@inner
def first_margin(link: LinkModel, sinrs: Table, bits: float) -> float:
    """The margin of a new block in the smallest format that holds `bits`; -inf if none does."""
    block_format = link.format_for(res_in(sinrs), bits)
    if block_format.bits < bits or not len(sinrs):
        return -math.inf
    received = link.receive(sinrs, block_format.modulation_order, 1.0)
    return link.margin(block_format.bits, received)


def _as_sinrs(snr: Floats) -> Table:
    snr = snr[snr > 0]
    return filled(SINR, len(snr), sinr=snr, subcarriers=1, length=1)


@entry
def _largest_bits(link: LinkModel, sinrs: Table, margin: float) -> float:
    return link.largest_format(sinrs, margin).bits


@entry
def _block_error(link: LinkModel, sinrs: Table, bits: float) -> float:
    return q_function(first_margin(link, sinrs, bits))
