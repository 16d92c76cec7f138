"""The awkward frames, and the short run, on which a scheduler is checked."""

from typing import Any, NamedTuple

import numpy as np

from schedulers.contract import Frame
from schedulers.phy.allocation import interleaved
from schedulers.phy.blocklength import bits_at_error, information_and_dispersion

_POWER_W = 0.5
_NR_PRBS = 24
_PAPER_GAIN = 4760.0  # mean SNR per watt at 250 m and 15 kHz


class Case(NamedTuple):
    """`hint` says what a scheduler that fails here overlooked. An `easy` frame has ample room."""

    name: str
    hint: str
    frame: Frame
    easy: bool = False


RUN_NAME = "a short run"
RUN_HINT = (
    "Users come and go, so key state by frame.user_ids and reset it in on_start(run). "
    "on_feedback(feedback) speaks of an earlier frame."
)
RUN = {
    "frames": 40,
    "cell": {"subcarriers": 12, "slots_per_frame": 4},
    "link": {"max_transmissions": 2, "feedback_slots": 1, "first_error_target": 0.2},
    "users": [
        {
            "name": name,
            "snr_db": snr_db,
            "bits": bits,
            "deadline_ms": deadline_ms,
            "error_target": 1e-3,
            "traffic": {"kind": "poisson", "rate_hz": 1200},
        }
        for name, snr_db, bits, deadline_ms in [
            ("near", 20, 64, 0.4),
            ("middle", 10, 32, 1.0),
            ("far", 3, 48, 2.0),
        ]
    ],
}


def cases() -> list[Case]:
    """The same frames on every call, from the ordinary to the rare."""
    return [*_channels(), *_queues(), *_limits(), *_nr()]


def _channels() -> list[Case]:
    ordinary = "This is an ordinary frame."
    dead = _fading(3) * np.array([[0], [1], [1]]) * (np.arange(16) % 3 > 0)
    unequal = _fading(3) * np.array([[1e-6], [1], [1e4]])
    return [
        Case("the paper's frame, 35 dBm", ordinary, _papers_frame(35), easy=True),
        Case("the paper's frame, 25.5 dBm", ordinary, _papers_frame(25.5)),
        Case(
            "one user",
            "A frame holds only the users with something to send, and that may be one.",
            _frame(_fading(1)),
            easy=True,
        ),
        Case(
            "some of the users",
            "owner and bits index this frame's users; frame.user_ids says who they are.",
            _frame(_fading(2), user_ids=[3, 8], error_target=[1e-3, 1e-9], weights=[1, 3]),
            easy=True,
        ),
        Case(
            "one resource element",
            "Take the grid's size from frame.gains.shape and frame.slots.",
            _frame([[300.0]], slots=1, bits=4),
        ),
        Case(
            "more users than REs",
            "Some users may get no RE; send them 0 bits.",
            _frame(_fading(7, 2), slots=2, snr_db=45, bits=6),
        ),
        Case(
            "equal users, flat channel",
            "Gains may tie exactly; an RE still has one owner.",
            _frame(np.ones((3, 16))),
        ),
        Case("zero gains", "A gain may be exactly 0; do not divide by it.", _frame(dead)),
        Case(
            "all gains zero",
            "There may be nobody to serve; return owner = -1, power_w = 0 and bits = 0.",
            _frame(np.zeros((2, 16))),
        ),
        Case("gains 100 dB apart", "A user may be far too weak to serve.", _frame(unequal)),
        Case(
            "overload",
            "Not every demand can always be met; send what fits, and 0 bits to the others.",
            _frame(_fading(5), snr_db=8, bits=70),
        ),
        Case(
            "a one-slot deadline",
            "User k may use only the first deadline_slots[k] slots; a slot may suit nobody.",
            _frame(_fading(2), deadline_slots=[1, 3], packet_slots_left=[1, 3]),
        ),
    ]


def _queues() -> list[Case]:
    held_snr = np.full(12, 7.0)
    held_bits, held_dispersion = information_and_dispersion(held_snr)
    return [
        Case(
            "several queued packets",
            "frame.bits is the whole queue; the packet_* arrays have one entry for each packet.",
            _queued([(0, 40, 3), (0, 24, 6), (0, 300, 30), (1, 32, 9), (1, 32, 12)], snr_db=14),
        ),
        Case(
            "a packet larger than a frame",
            "A packet may need several frames; send it in segments.",
            _queued([(0, 900, 60), (1, 24, 4)]),
        ),
        Case(
            "a lost packet at the head",
            "A packet may be too large for the time it has left.",
            _queued([(0, 5000, 1), (0, 32, 4), (1, 32, 4)]),
        ),
        Case(
            "a retransmission",
            "With frame.transmissions[k] above 0, frame.bits[k] is the failed block alone, "
            "and any bits above 0 send all of it.",
            _queued(
                [(0, 48, 8), (0, 48, 16), (1, 32, 8)],
                bits=[48, 32],
                transmissions=[1, 0],
                accumulated_bits=[held_bits, 0],
                accumulated_dispersion=[held_dispersion, 0],
                credit_bits=[bits_at_error(held_snr, 1e-5), 0],
            ),
        ),
    ]


def _limits() -> list[Case]:
    return [
        Case(
            "a limit on slot power",
            "frame.slot_power_w may be finite.",
            _frame(_fading(2), deadline_slots=[1, 4], slot_power_w=_POWER_W / 6),
        ),
        Case(
            "a limit on bits per RE",
            "frame.max_bits_per_re may be finite.",
            _frame(_fading(2), snr_db=30, bits=48, max_bits_per_re=2),
        ),
    ]


def _nr() -> list[Case]:
    reserved_units = 6
    free_share = 1 - reserved_units / _NR_PRBS
    beside_configured = _fading(2, _NR_PRBS)
    beside_configured[:, interleaved(_NR_PRBS, 2)[:reserved_units]] = 0
    return [
        Case(
            "an NR frame",
            "An entry of the grid may hold frame.element_res REs, and the code may be NR's.",
            _nr_frame(_fading(3, _NR_PRBS), deadline_slots=[3, 5, 5], packet_slots_left=[3, 5, 9]),
        ),
        Case(
            "NR, configured grants",
            "Configured grants take frame.reserved_units of the rows, whose gains are 0.",
            _nr_frame(beside_configured, free_share, reserved_units=reserved_units),
        ),
        Case(
            "NR, a full PDCCH",
            "frame.cces may be too few for a grant to every user.",
            _nr_frame(_fading(5, _NR_PRBS), cces=4, grant_cces=[1, 2, 1, 4, 2]),
        ),
        Case(
            "NR, a short special slot",
            "With TDD, every user's deadline_slots may be below frame.slots.",
            _nr_frame(_fading(2, _NR_PRBS), deadline_slots=1, packet_slots_left=[1, 11]),
        ),
    ]


def _nr_frame(fading: Any, power_share: float = 1.0, **fields: Any) -> Frame:
    """A mini-slot of seven symbols, of which the PDCCH and the DMRS take two."""
    slots, power_w = 5, _POWER_W * power_share
    usual: dict[str, Any] = {"bits": 256, "power_w": power_w, "slot_power_w": power_w / slots}
    usual |= {"element_res": 12, "mcs_table": 3}
    return _frame(fading, slots, grant_shapes="nr", **(usual | fields))


def _fading(users: int, subcarriers: int = 16) -> Any:
    return np.random.default_rng(users).exponential(size=(users, subcarriers))


def _frame(fading: Any, slots: int = 4, snr_db: float = 20, **fields: Any) -> Frame:
    """By default each user has one packet of 32 bits, on its last chance."""
    gains = np.asarray(fading) * 10 ** (snr_db / 10) * len(fading[0]) * slots / _POWER_W
    usual: dict[str, Any] = {"power_w": _POWER_W, "bits": 32, "error_target": 1e-5, "weights": 1}
    usual |= {"deadline_slots": slots, "packet_slots_left": slots}
    return Frame(gains=gains, slots=slots, **(usual | fields))


def _queued(packets: list[tuple[int, int, int]], **fields: Any) -> Frame:
    """A frame from each packet's user, bits and slots left."""
    user, bits, slots_left = np.array(packets).T
    heads = np.unique(user, return_index=True)[1]
    queues = {"bits": np.bincount(user, bits), "deadline_slots": slots_left[heads]}
    listing = {"packet_user": user, "packet_bits": bits, "packet_slots_left": slots_left}
    return _frame(_fading(len(heads)), **(queues | listing | fields))


def _papers_frame(power_dbm: float) -> Frame:
    snr_db = 10 * np.log10(_PAPER_GAIN / 384) + power_dbm - 30
    demands: dict[str, Any] = {"bits": 160, "deadline_slots": [2, 3, 6, 6], "error_target": 1e-7}
    return _frame(_fading(4, 64), 6, snr_db, **demands)
