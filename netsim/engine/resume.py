"""The state that a single Frame describes, so that the engine can play a saved or made-up frame."""

import numpy as np

from netsim.clock import Clock
from netsim.engine import queues
from netsim.engine.records import BLOCK, CONTROL, RULES, USER
from netsim.engine.state import State
from netsim.inputs import DRAW_KINDS
from netsim.inputs.arrivals import Batch
from netsim.inputs.configured import OCCASION
from netsim.scenario.timing import Timing
from schedulers.contract import Frame
from schedulers.jit import NONE, Floats, Ints, filled
from schedulers.link import link_of
from schedulers.mac.offer import Offer


class FrameInputs:
    """No arrivals, and the frame's own gains. The run ends with the frame."""

    interference = None
    occasions = np.zeros((0, 0), OCCASION)

    def __init__(self, frame: Frame) -> None:
        self._gains, self.mean_csi, self.end = frame.gains, frame.mean_gains, frame.slots

    def arrivals(self, since: int) -> Batch:
        nothing = np.zeros(0, np.int64)
        return Batch(nothing, nothing, nothing, self.end + 1)

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        return self._gains[user_ids], self._gains[user_ids]

    def csi_correlation(self, frame_index: int) -> float:
        return 1.0

    def draws(self, frame_index: int, user_ids: Ints) -> Floats:
        return np.full((len(user_ids), DRAW_KINDS), 0.5)


def resume(frame: Frame) -> State:
    """A state that has just observed `frame`. It numbers the users from 0, and counts in slots."""
    count, units = frame.gains.shape
    timing = Timing(Clock(1, 1, frame.slots), "D" * frame.slots)
    rules = filled(RULES, (), subcarriers=units * frame.element_res, max_transmissions=1)
    users = filled(
        USER,
        count,
        error_target=frame.error_target,
        weight=frame.weights,
        priority=frame.priority,
        priority_rank=np.arange(count),
        queue_limit=len(frame.packet_user) + 1,
    )
    offer = Offer(link_of(frame), count, len(frame.packet_user), units=units, slots=frame.slots)
    offer.load(frame)
    offer.queues["user_id"] = np.arange(count)
    offer.queues["process"] = np.where(frame.transmissions > 0, 0, NONE)
    state = State(timing, rules, filled(CONTROL, ()), users, offer, processes=2)
    state.backlogs["frames"] = frame.backlog_frames
    for k in range(count):
        _load_queue(state, frame, k)
    state.rows = count
    state.user_ids = state.offered_ids
    state.csi = state.gains = frame.gains
    return state


def _load_queue(state: State, frame: Frame, k: int) -> None:
    is_listed, user = frame.packet_user == k, state.users[k]
    sizes = frame.packet_bits[is_listed].tolist()
    slots_left = frame.packet_slots_left[is_listed].tolist()
    if (unlisted_bits := frame.bits[k] - sum(sizes)) > 0:
        sizes.append(unlisted_bits)
        slots_left.append(slots_left[-1] if slots_left else frame.slots)
    window = frame.deadline_slots[k]
    user["max_slots"] = frame.slots if slots_left and slots_left[0] <= window else window
    for place, (bits, slots) in enumerate(zip(sizes, slots_left, strict=True)):
        user["deadline"] = max(slots, 1)
        state.expect(Batch(np.array([0]), np.array([k]), np.array([bits]), 1))
        queues.admit(state, 1, 0)
        if place == 0 and frame.transmissions[k]:
            _fail_head(state, frame, k)


def _fail_head(state: State, frame: Frame, k: int) -> None:
    """Move the only packet of a queue into a block that awaits its retransmission."""
    user = state.users[k]
    state.blocks[k, 0] = filled(
        BLOCK,
        (),
        first=user["head"],
        packets=1,
        bits=frame.bits[k],
        transmissions=frame.transmissions[k],
        error_target=frame.error_target[k],
        bler=1,
        information_bits=frame.accumulated_bits[k],
        dispersion=frame.accumulated_dispersion[k],
        credit_bits=frame.credit_bits[k],
        modulation_order=2,  # a frame does not say these two
        coded_bits=2 * (frame.bits[k] + frame.accumulated_bits[k]),
    )
    packet = state.packets[user["head"]]
    packet["unsent_bits"] = user["queued_bits"] = user["queued_packets"] = 0
    packet["open_blocks"] = packet["undecoded_blocks"] = user["open_blocks"] = 1
    state.totals["queued_packets"] -= 1
