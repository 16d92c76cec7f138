"""The state that a single Frame describes, so that the engine can play a saved or made-up frame."""

import numpy as np

from netsim.clock import Clock
from netsim.engine import queues
from netsim.engine.frames import Frames
from netsim.engine.records import BLOCK, CELL, FRAME_FLOATS, FRAME_INTS, USER
from netsim.engine.state import State, filled
from netsim.inputs.arrivals import Batch
from schedulers.contract import Frame
from schedulers.jit import NONE, Floats, Ints

_LIMITS = ("slots", "power_w", "slot_power_w", "element_res", "mcs_table")
_CONSTANTS = (*_LIMITS, "max_bits_per_re", "max_transmissions")


class FrameInputs:
    """No arrivals, and the frame's own gains. The run ends with the frame."""

    interference = None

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
        return np.full(len(user_ids), 0.5)


def resume(frame: Frame) -> State:
    """A state that has just observed `frame`. It numbers the users from 0, and counts in slots."""
    count, units = frame.gains.shape
    constants = {name: getattr(frame, name) for name in _CONSTANTS}
    limits = {name: constants[name] for name in _LIMITS}
    cell = filled(CELL, 1, slot=1, frame=frame.slots, units=units, **limits)
    cell["subcarriers"] = units * frame.element_res
    cell["max_transmissions"], cell["max_snr"] = 1, 2.0 ** min(frame.max_bits_per_re, 1000) - 1
    users = filled(USER, count, error_target=frame.error_target, weight=frame.weights)
    users["priority"], users["queue_limit"] = frame.priority, len(frame.packet_user) + 1
    users["leader"], users["backlog_frames"] = np.arange(count), frame.backlog_frames
    clock, blocks = Clock(1, 1, frame.slots), np.zeros((count, 2), BLOCK)
    state = State(clock, Frames(constants, 0), cell, users, blocks, np.zeros((count, 2, 0)))
    state.reserve(len(frame.packet_user) + count)
    for k in range(count):
        _load_queue(state, frame, k)
    for name in FRAME_INTS + FRAME_FLOATS:
        state.offer[name] = getattr(frame, name)
    state.offer["user_ids"] = state.user_ids = np.arange(count)
    state.offer["process"] = np.where(frame.transmissions > 0, 0, NONE)
    state.csi = state.gains = frame.gains.copy()
    return state


def _load_queue(state: State, frame: Frame, k: int) -> None:
    own, user = frame.packet_user == k, state.users[k]
    packets = [*zip(frame.packet_bits[own], frame.packet_slots_left[own], strict=True)]
    unlisted_bits = frame.bits[k] - frame.packet_bits[own].sum()
    if unlisted_bits > 0:
        packets.append((unlisted_bits, packets[-1][1] if packets else frame.slots))
    window = frame.deadline_slots[k]
    user["max_slots"] = frame.slots if packets and packets[0][1] <= window else window
    for place, (bits, slots_left) in enumerate(packets):
        user["deadline"] = max(slots_left, 1)
        times, user_ids, sizes = np.array([[0], [k], [bits]])
        queues.admit(state.cell, state.users, state.packets, times, user_ids, sizes, 0, 1, 0)
        if place == 0 and frame.transmissions[k]:
            _fail_head(state, frame, k)


def _fail_head(state: State, frame: Frame, k: int) -> None:
    """Move the only packet of a queue into a block that awaits its retransmission."""
    user, block = state.users[k], state.blocks[k, 0]
    block["first"], block["packets"], block["bits"] = user["head"], 1, frame.bits[k]
    block["transmissions"], block["error_target"] = frame.transmissions[k], frame.error_target[k]
    block["information_bits"] = frame.accumulated_bits[k]
    block["dispersion"], block["bler"] = frame.accumulated_dispersion[k], 1
    block["credit_bits"], block["modulation_order"] = frame.credit_bits[k], 2
    block["coded_bits"] = 2 * (frame.bits[k] + frame.accumulated_bits[k])  # a frame does not say
    packet = state.packets[user["head"]]
    packet["unsent_bits"], packet["open_blocks"] = 0, 1
    user["queued_bits"], user["queued_packets"], user["failed_blocks"] = 0, 0, 1
    state.cell["queued_packets"] -= 1
