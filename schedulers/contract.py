"""What a scheduler is given and what it returns. K users, M subcarriers, N slots, P packets."""

import math
from dataclasses import KW_ONLY, dataclass, field
from operator import attrgetter
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from schedulers.jit import Floats, Ints

_DEFAULT: Any = None  # replaced by an array in __post_init__
DISTANT_SLOTS = 1_000_000  # the deadline of a packet that may wait for long
_NR_SLOTS, _NR_PRBS = 14, 275  # the most of a grant, with its DMRS
# Who each user is, and then the fields that follow it when a plug-in picks users from a frame.
USER_CONTEXT = ("user_ids", "priority", "backlog_frames", "mean_gains", "grant_cces")
_user_context = attrgetter(*USER_CONTEXT)


@dataclass(frozen=True, eq=False)
class Frame:
    """One scheduling problem: K users with data to send, on a grid of M subcarriers by N slots.

    A frame is one scheduling interval, a slot is one OFDM symbol, and each entry of the grid is a
    resource element (RE). P packets are waiting. The arrays are the scheduler's own copies.

    To build a frame by hand, give the first seven fields. One number may stand for a whole (K,)
    array. A field with the wrong shape or range raises ValueError.

    Attributes:
        gains: (K, M) linear SNR per watt, according to the base station's CSI.
        slots: N, without the reference slots at the start of the frame.
        power_w: The power budget in watts, summed over all M x N REs.
        bits: (K,) bits waiting.
        deadline_slots: (K,) User k may use slots 0 to `deadline_slots[k] - 1`.
        error_target: (K,) BLER allowed for a transport block of whole packets. A block that carries
            only a share of a packet's waiting bits is allowed only that share of it.
        weights: (K,) weights of the throughput objective.
        index: The frame's number in the run.
        time_s: The time at which the frame starts, in seconds.
        user_ids: (K,) index of each user in `RunInfo.user_names`, the same in every frame.
        slot_power_w: The most watts that the M REs of any one slot may use together.
        max_bits_per_re: An SNR above `2 ** max_bits_per_re - 1` carries no more bits.
        packet_user: (P,) user of each waiting packet, as an index into this frame's users. Packets
            are sorted by user, then from the head of the queue. A long queue is listed only as far
            as 32 bits for every RE. By default each user has one packet with a distant deadline.
        packet_bits: (P,) bits of each packet still to send.
        packet_slots_left: (P,) whole slots from the frame's start to each packet's deadline. A
            packet with N or fewer has its last chance now. With TDD only downlink slots count.
        transmissions: (K,) failed transmissions of the waiting block, or 0 for new data. A HARQ
            retransmission is listed as one packet, and is sent whole or not at all.
        accumulated_bits: (K,) mutual information F = sum log2(1 + snr), in bits, that the receiver
            holds of that block.
        accumulated_dispersion: (K,) the matching channel dispersion V, in bits squared.
        credit_bits: (K,) A retransmission meets its target if the new REs alone could carry
            `bits - credit_bits` at that target. It is 0 for new data. Under Chase combining it is
            an estimate, which takes the held symbols to have equal SNRs.
        priority: (K,) Users with a lower number should be served first. The default is 1.
        backlog_frames: (K,) consecutive frames in which packets of the user's priority have been
            left waiting, by default 0. It tells lasting overload from a passing burst.
        mean_gains: (K,) long-term mean of each user's `gains`, by default the mean in this frame.
        element_res: The number of REs in one entry of the grid. With grants, M counts grant units,
            and gain x power is the SNR of each RE of an entry.
        mcs_table: The NR MCS table in use (1, 2 or 3), or 0 for the ideal code.
        max_transmissions: How often one block may be sent. It is above 1 with HARQ.
        csi_correlation: The correlation of the reported channel amplitudes with the true ones,
            which is 1 for exact CSI.
        error_model: The name of the link's error model, if it is neither the ideal code nor NR's.
        grant_shapes: "nr" if grants must be ones that NR can signal, and "free" if not. An
            allocation that cannot be signalled is fitted to grants that can.
        dmrs_slots: With NR's shapes, a grant that starts after slot 0 needs so many idle slots
            just before it, on its own resource blocks, for its DMRS.
        short_grant_slots: The most slots by which a short grant lengthens the receiver's
            processing. `deadline_slots` allows for that only in grants that start in slot 0.
        reserved_units: How many of the M rows configured grants take. Their `gains` are 0, and the
            power limits are what those grants leave.
        cces: The control channel elements (CCEs) of the frame's PDCCH. Grants beyond them are
            blocked, and their packets wait.
        grant_cces: (K,) CCEs that a grant to each user takes: its aggregation level.

    Example:
        >>> import netsim
        >>> frame = netsim.Frame(
        ...     gains=[[900.0] * 64, [400.0] * 64], slots=6, power_w=2.0, bits=160,
        ...     deadline_slots=[2, 6], error_target=1e-7, weights=1,
        ... )
        >>> frame.gains.shape, frame.bits.tolist()
        ((2, 64), [160, 160])
    """

    gains: Floats
    slots: int
    power_w: float
    bits: Ints
    deadline_slots: Ints
    error_target: Floats
    weights: Floats
    index: int = 0
    time_s: float = 0.0
    user_ids: Ints = _DEFAULT
    slot_power_w: float = math.inf
    max_bits_per_re: float = math.inf
    packet_user: Ints = _DEFAULT
    packet_bits: Ints = _DEFAULT
    packet_slots_left: Ints = _DEFAULT
    transmissions: Ints = _DEFAULT
    accumulated_bits: Floats = _DEFAULT
    accumulated_dispersion: Floats = _DEFAULT
    credit_bits: Floats = _DEFAULT
    _: KW_ONLY
    priority: Ints = _DEFAULT
    backlog_frames: Ints = _DEFAULT
    mean_gains: Floats = _DEFAULT
    element_res: float = 1.0
    mcs_table: int = 0
    max_transmissions: int = 1
    csi_correlation: float = 1.0
    error_model: str = ""
    grant_shapes: str = "free"
    dmrs_slots: int = 1
    short_grant_slots: int = 0
    reserved_units: int = 0
    cces: float = math.inf
    grant_cces: Ints = _DEFAULT
    # The arrays of USER_CONTEXT that it was made with, which `dataclasses.replace` hands on.
    _context: Any = field(default=None, repr=False)

    @classmethod
    def _unchecked(cls, fields: dict[str, Any]) -> Self:
        """For our own code, which gives every field in its final form."""
        frame = object.__new__(cls)
        object.__setattr__(frame, "__dict__", fields)
        fields["_context"] = _user_context(frame)
        return frame

    def __post_init__(self) -> None:
        gains = np.array(self.gains, dtype=np.float64, order="C")
        _require(gains.ndim == 2 and gains.size > 0, "gains", "have the shape (users, subcarriers)")
        _require(np.isfinite(gains) & (gains >= 0), "gains", "be finite and not negative")
        _require(self.slots >= 1 and self.slots % 1 == 0, "slots", "be a whole number from 1")
        _require(0 <= self.power_w < math.inf, "power_w", "be finite and not negative")
        vars(self).update(gains=gains, slots=int(self.slots), power_w=float(self.power_w))
        for name in ("slot_power_w", "max_bits_per_re"):
            _require(getattr(self, name) > 0, name, "be above 0")
            vars(self)[name] = float(getattr(self, name))
        self._fill_link()
        self._fill_signalling()
        self._fill_users(len(gains))
        self._fill_packets(len(gains))
        if self._context is not None:
            self._follow_users()
        self._fill("priority", np.int64, len(gains), default=1)
        self._fill("backlog_frames", np.int64, len(gains), default=0)
        self._fill("mean_gains", np.float64, len(gains), default=gains.mean(axis=1))
        self._fill("grant_cces", np.int64, len(gains), default=0)
        vars(self)["_context"] = _user_context(self)

    def _fill_link(self) -> None:
        whole = 1 <= self.element_res < 2**31 and self.element_res % 1 == 0
        _require(whole, "element_res", "be a whole number from 1")
        _require(self.mcs_table in range(4), "mcs_table", "be 1, 2, 3, or 0 for the ideal code")
        _require(self.max_transmissions >= 1, "max_transmissions", "be 1 or more")
        _require(0 <= self.csi_correlation <= 1, "csi_correlation", "lie between 0 and 1")
        vars(self).update(element_res=float(self.element_res), mcs_table=int(self.mcs_table))
        vars(self)["csi_correlation"] = float(self.csi_correlation)

    def _fill_signalling(self) -> None:
        _require(self.grant_shapes in ("nr", "free"), "grant_shapes", 'be "nr" or "free"')
        if self.grant_shapes == "nr":
            _require(self.slots < _NR_SLOTS, "slots", f"be below {_NR_SLOTS} with NR's shapes")
            _require(self.gains.shape[1] <= _NR_PRBS, "gains", f"have at most {_NR_PRBS} columns")
        for name in ("dmrs_slots", "short_grant_slots", "reserved_units"):
            value = getattr(self, name)
            _require(0 <= value < 2**31 and value % 1 == 0, name, "be a whole number from 0")
            vars(self)[name] = int(value)
        # A plug-in may have cut the band down.
        vars(self)["reserved_units"] *= self.reserved_units <= self.gains.shape[1]
        _require(self.cces >= 0, "cces", "not be negative")
        vars(self)["cces"] = float(self.cces)

    def _follow_users(self) -> None:
        """If a plug-in picks users from a frame, pick from the fields that it left as they were."""
        user_ids, *columns = map(np.asarray, self._context)
        if np.array_equal(user_ids, self.user_ids):
            return
        is_same = self.user_ids[:, None] == user_ids
        for name, column in zip(USER_CONTEXT[1:], columns, strict=True):
            if np.array_equal(getattr(self, name), column):
                are_known = is_same.any(axis=1).all()
                vars(self)[name] = column[is_same.argmax(axis=1)] if are_known else None

    def _fill_users(self, users: int) -> None:
        for name in ("bits", "deadline_slots"):
            self._fill(name, np.int64, users)
        for name in ("error_target", "weights"):
            self._fill(name, np.float64, users)
        for name in ("accumulated_bits", "accumulated_dispersion", "credit_bits"):
            self._fill(name, np.float64, users, default=0)
        self._fill("user_ids", np.int64, users, default=np.arange(users))
        self._fill("transmissions", np.int64, users, default=0)
        target = self.error_target
        _require((target > 0) & (target < 0.5), "error_target", "lie between 0 and 0.5")
        np.minimum(self.deadline_slots, self.slots, out=self.deadline_slots)

    def _fill_packets(self, users: int) -> None:
        packets = users if self.packet_user is None else len(self.packet_user)
        self._fill("packet_user", np.int64, packets, default=np.arange(users))
        self._fill("packet_bits", np.int64, packets, default=self.bits)
        self._fill("packet_slots_left", np.int64, packets, self.deadline_slots + DISTANT_SLOTS)
        _require(self.packet_user < users, "packet_user", f"be below the {users} users")
        _require(np.diff(self.packet_user) >= 0, "packet_user", "be sorted")

    def _fill(self, name: str, dtype: type, length: int, default: Any = math.nan) -> None:
        given = getattr(self, name)
        values = np.asarray(default if given is None else given, dtype=np.float64)
        _require(values.shape in ((), (length,)), name, f"have {length} entries")
        _require(np.isfinite(values) & (values >= 0), name, "be finite and not negative")
        whole = (values % 1 == 0) & (values < 2**62)
        _require(dtype is np.float64 or whole, name, "be whole numbers below 2 ** 62")
        vars(self)[name] = np.full(length, values).astype(dtype)


def _require(holds: Any, name: str, rule: str) -> None:
    if not np.all(holds):
        raise ValueError(f"Frame.{name} must {rule}")


@dataclass(eq=False, slots=True)
class Allocation:
    """A scheduler's answer to a :class:`Frame` of K users, M subcarriers and N slots.

    Attributes:
        owner: (M, N) user of each resource element, as an index into the frame's users, or -1 for
            idle. The element must lie within that user's `deadline_slots`.
        power_w: (M, N) power of each element in watts, within the frame's `power_w` and
            `slot_power_w`.
        bits: (K,) bits sent from the head of each queue. 0 means that the user is not served.
        discard: Optionally, (K,) packets to give up at the head of each queue, because they are
            lost and hold up others. If any is above 0 they expire, nothing of this allocation is
            sent, and the scheduler is asked again for the same frame without them.

    Example:
        >>> import netsim
        >>> frame = netsim.Frame([[900.0] * 64, [400.0] * 64], 6, 2.0, 160, [2, 6], 1e-7, 1)
        >>> allocation = netsim.get_scheduler("sca").schedule(frame)
        >>> allocation.owner.shape, allocation.bits.tolist()
        ((64, 6), [160, 160])
    """

    owner: Ints
    power_w: Floats
    bits: Ints
    discard: Ints | None = None


@dataclass(frozen=True, eq=False)
class RunInfo:
    """The argument of a scheduler's optional `on_start(run)` hook, called once before each run.

    Attributes:
        rng: The scheduler's own NumPy generator, derived from the run's seed.
        user_names: All users of the scenario, or in a hall those of the scheduler's cell.
            `Frame.user_ids` indexes them.
        slot_s: The length of a slot (one OFDM symbol) in seconds.
        full_buffer_names: The broadband users among them, who appear in no frame.

    Example:
        >>> import netsim
        >>> class Announcing:
        ...     schedule = netsim.get_scheduler("edf").schedule
        ...     def on_start(self, run):
        ...         print(run.user_names, f"{run.slot_s * 1e6:.1f} us")
        >>> result = netsim.run("default", Announcing, frames=10)
        ('fastest', 'fast', 'regular-1', 'regular-2') 71.4 us
    """

    rng: np.random.Generator
    user_names: tuple[str, ...]
    slot_s: float
    full_buffer_names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Feedback:
    """The argument of a scheduler's optional `on_feedback(feedback)` hook: one frame's ACKs.

    Attributes:
        frame_index: The `Frame.index` of the frame in which the B transport blocks were sent.
        user_ids: (B,) user of each block, numbered as in `Frame.user_ids`.
        bits: (B,) bits that each block carried.
        decoded: (B,) True for an ACK and False for a NACK.

    Example:
        >>> import netsim
        >>> heard = []
        >>> class Listening:
        ...     schedule = netsim.get_scheduler("edf").schedule
        ...     def on_feedback(self, feedback):
        ...         heard.append(feedback)
        >>> result = netsim.run("default", Listening, frames=10, overrides={"cell.power_dbm": 40})
        >>> heard[0].frame_index, heard[0].decoded.tolist()
        (0, [True, True, True, True])
    """

    frame_index: int
    user_ids: Ints
    bits: Ints
    decoded: NDArray[np.bool_]


class Scheduler(Protocol):
    """The protocol of a scheduler: any object with a `schedule` method. No base class is needed.

    A scheduler may also have `on_start(run)`, which takes a :class:`RunInfo`,
    `on_feedback(feedback)`, which takes a :class:`Feedback`, and a dict of numbers `counters`,
    which is stored in the result's manifest.

    Example:
        >>> import netsim
        >>> import numpy as np
        >>> class EqualShares:
        ...     def schedule(self, frame):
        ...         users, subcarriers = frame.gains.shape
        ...         owner = np.tile(np.arange(subcarriers)[:, None] % users, frame.slots)
        ...         owner[np.arange(frame.slots) >= frame.deadline_slots[owner]] = -1
        ...         return netsim.size_blocks(frame, owner, frame.power_w / owner.size)
        >>> netsim.run("default", EqualShares, frames=100)
        <Result of EqualShares: 400 packets>
    """

    def schedule(self, frame: Frame) -> Allocation:
        """Allocate the resource elements and the power of one frame.

        Args:
            frame: The :class:`Frame` to schedule. Frames with nothing to send are skipped.

        Returns:
            The :class:`Allocation` to transmit.

        Example:
            >>> import netsim
            >>> frame = netsim.Frame([[900.0] * 64], 6, 2.0, 160, 6, 1e-7, 1)
            >>> netsim.get_scheduler("edf").schedule(frame).bits.tolist()
            [160]
        """
        ...
