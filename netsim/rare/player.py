"""Running the engine through one stretch after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.engine.core import advance, measure
from netsim.engine.records import DELIVERED, EXPIRED, PENDING
from netsim.engine.state import State
from netsim.inputs.tilts.fader import Units
from netsim.inputs.tilts.laws import Tilt
from netsim.inputs.tilts.stretch import Plan, StretchInputs
from netsim.rare.aim import Aim
from netsim.rare.misreading import Misreading
from netsim.rare.scene import Stage
from schedulers.jit import NONE, Ints, entry
from traffic.processes import NEVER

_UNUSED, _OFFERED, _SENT = range(3)


class Outcome(NamedTuple):
    """Of the tagged packet.

    Attributes:
        latency: in clock steps, if it was delivered.
        downtime: from when its loss takes the service down, to when the next loss would, or to the
            next delivery if that is sooner. Over a run of losses these add up to the outage.
        ends_outage: whether that delivery is sooner, which it is for one packet of each outage.
    """

    outcome: int
    latency: int = 0
    downtime: int = 0
    ends_outage: bool = False


class Player:
    """Stretches of one cell, whose tagged packet is of one of the `tagged` sources.

    Attributes:
        tilts: all that is drawn by a law.
        frames, rows: the frames that the latest stretch has scheduled, and their users in all.
        state: as it left that.
        expected_grant, first_grant: the units foreseen for its tagged user, and those it got.
    """

    def __init__(self, stage: Stage, tagged: Ints, plan: Plan) -> None:
        cell = stage.cell
        self._stage = stage
        self._follows_outage = plan.follows_outage
        self.inputs = StretchInputs(cell.scenario, cell.inputs, stage.sources, tagged, plan)
        self._follows_grant = plan.follows_grant and self.inputs.paths[0] is not None
        self._has_feedback = cell.has_feedback
        if not cell.has_feedback:
            self.inputs.spare_the_others()
        self.aim = Aim(self.inputs)
        self._misreading = Misreading(self.inputs)
        self.tilts: list[Tilt] = [*self.inputs.tilts, self._misreading, self.aim]
        self.frames = self.rows = 0
        self._negligible = cell.scenario.cell.clock.negligible

    def draw(self, rng: np.random.Generator, laws: dict[Tilt, int]) -> None:
        self.frames = self.rows = 0
        self.inputs.draw(rng, laws, self._stage.cycles)
        self._scheduler_rng = rng.bit_generator.state
        self.expected_grant = self._foresee_grant() if self._follows_grant else ()
        self.inputs.draw_own_fade(rng, laws, self.expected_grant)
        self.aim.begin(rng, laws[self.aim])
        self._misreading.begin(rng, laws[self._misreading])

    def play(self) -> Outcome:
        """A new channel changes the past too. If the engine has read that, it starts again."""
        while not self._play_on():
            pass
        return self._outcome()

    def replay(self, history: int) -> Outcome:
        """The stretch that was last played, with less history."""
        for _ in self._decisions(history):
            pass
        return self._outcome()

    def busy_history(self) -> int:
        """The frames of history since the cell last had nothing left to send."""
        extent = self.inputs.extent
        timing = extent.timing
        packets = self.state.held_packets
        sent = np.where(
            packets["outcome"] == PENDING, NEVER, packets["closed"] - timing.receiver_delay
        )
        ticks = extent.start + timing.frame * np.arange(extent.history, -1, -1)
        earlier = packets["arrival"].searchsorted(
            ticks - timing.frame - timing.base_station_delay, "right"
        )
        is_idle = np.maximum.accumulate(np.append(0, sent))[earlier] <= ticks
        return int(is_idle.argmax())

    def _decisions(self, history: int) -> Iterator[State]:
        """Run the engine, and pause whenever the scheduler has answered and nothing is sent yet."""
        inputs = self.inputs
        extent = inputs.extent
        start = extent.start + (extent.history - history) * extent.timing.frame
        state, base_station = self._stage.idle_at(start, extent.start)
        base_station.rng.bit_generator.state = self._scheduler_rng
        inputs.plain.channel.forget_reports()
        self.state = state
        left_out = int(inputs.traffic.batch.time.searchsorted(state.arrived_until))
        self.tag = inputs.traffic.tag - left_out
        while advance(state, inputs, extent.end) and self._is_open(state):
            if inputs.plain.coupling:
                inputs.plain.listen(state.now // extent.timing.frame)
            offer = measure(state, inputs)
            base_station.decide(state)
            self.frames += 1
            self.rows += offer.users
            if not offer.gives_up:
                yield state
            base_station.send(state, inputs)

    def _foresee_grant(self) -> Units:
        """What the tagged packet gets on another channel. Some schedulers give the same on any."""
        for state in self._decisions(self.inputs.extent.history):
            if state.now >= self.inputs.extent.first_tick and (units := self._granted(state)):
                return units
        return ()

    def _granted(self, state: State) -> Units:
        grants = state.offer.grants
        for grant in grants.rows[np.flatnonzero(state.user_ids == self.inputs.traffic.user)]:
            units = grants.runs["unit"][grant["first_run"] : grant["end_run"]]
            return tuple(sorted(set(units.tolist())))
        return ()

    def _play_on(self) -> bool:
        """Returns whether it reached its end."""
        inputs = self.inputs
        extent, user = inputs.extent, inputs.traffic.user
        self.first_grant: Units = ()
        has_past = False  # whether it has read the user's channel where a new one would differ
        for state in self._decisions(extent.history):
            k, is_last_segment, use = _find_block(
                state, inputs.devices, user, self.tag, self._follows_outage
            )
            has_arrived = state.now >= extent.first_tick
            if use != _UNUSED and has_arrived:
                self._reveal_report(state)
                self.first_grant = self.first_grant or self._granted(state)
            frame = state.offer.index
            if k == NONE or state.now >= extent.arrival + inputs.outage_after:
                has_past |= use == _SENT or (use == _OFFERED and not has_arrived)
            elif self.aim.is_due(frame):
                self._misreading.at_block(state, k)
                has_moved = self.aim.at_block(state, k, is_last_segment)
                moves_reports = inputs.paths[0] and inputs.paths[0].new is not None
                if has_moved and has_past and (self._has_feedback or moves_reports):
                    return False
        return True

    def _reveal_report(self, state: State) -> None:
        """When a block is sent depends on all the reports that its packet has waited through."""
        if own := self.inputs.paths[0]:
            own.reveal(self.inputs.plain.channel.csi.measured(state.offer.index))

    def _is_open(self, state: State) -> bool:
        packets = state.held_packets
        if len(packets) <= self.tag or (outcome := packets["outcome"][self.tag]) == PENDING:
            return True
        return self._follows_outage and outcome != DELIVERED and not len(self._deliveries())

    def _deliveries(self) -> Ints:
        """When the tagged user's later packets were delivered."""
        later = self.state.held_packets[self.tag :]
        is_delivered = (later["user"] == self.inputs.traffic.user) & (later["outcome"] == DELIVERED)
        closed: Ints = later["closed"][is_delivered]
        return closed

    def _outcome(self) -> Outcome:
        """A packet that outlasts the longest stretch counts as lost."""
        inputs = self.inputs
        packet = self.state.packets[self.tag]
        outcome = EXPIRED if packet["outcome"] == PENDING else int(packet["outcome"])
        if outcome == DELIVERED:
            return Outcome(outcome, int(packet["closed"] - packet["arrival"]))
        if not self._follows_outage:
            return Outcome(outcome)
        down_from = inputs.extent.arrival + inputs.outage_after
        gap = inputs.gap_to_next()
        # The first packet that outlasts the stretch is taken to be delivered at once.
        restored = inputs.extent.arrival + gap
        if restored < inputs.end:
            restored = int(self._deliveries().min(initial=inputs.end))
        downtime = restored - down_from
        if downtime <= self._negligible:
            return Outcome(outcome)
        return Outcome(outcome, 0, min(downtime, gap), downtime <= gap + self._negligible)


@entry
def _find_block(
    state: State, devices: Ints, user_id: int, tag: int, or_later: bool
) -> tuple[int, bool, int]:
    """The grant whose block carries the tagged packet, or NONE.

    With `or_later`, a later packet of its user will do. It also gives whether the block ends a
    packet, and how the frame uses the channel of the user's device.
    """
    offer = state.offer
    found, is_last_segment, use = NONE, True, _UNUSED
    for k in range(offer.frame.users):
        queue, bits = offer.queues[k], offer.grants.rows[k].bits
        if devices[queue.user_id] == devices[user_id]:
            use = max(use, _SENT if bits else _OFFERED)
        if queue.user_id != user_id or not bits or tag >= state.totals.packets:
            continue
        if queue.process == NONE:
            packet = state.packets[state.users[user_id].head]
            first = packet.number
            while bits > packet.unsent_bits and packet.next:
                bits -= packet.unsent_bits
                packet = state.packets[packet.next]
            last = packet.number
            is_last_segment = bits >= packet.unsent_bits or last > state.packets[tag].number
        else:
            block = state.blocks[user_id, queue.process]
            if block.is_decoded:  # only its ACK was missed
                continue
            first = state.packets[block.first].number
            last = first + block.packets - 1
        number = state.packets[tag].number
        if number <= last and (or_later or first <= number):
            found = k
    return found, is_last_segment, use
