"""How far a stretch reaches around its tagged packet."""

import numpy as np

from netsim.inputs.tilts.laws import ladder
from netsim.scenario.schema import Scenario
from netsim.scenario.timing import Timing
from schedulers.jit import Floats, Ints

MOST_FRAMES = 1024  # before the tagged packet's first, and from it on


class Extent:
    """`place` sets it around one arrival. Times are in clock steps.

    Packets are bunched in *intervals*. The shortest holds the arrivals that wait for the tagged
    packet's first frame, and the others reach further back, or ahead, or both.

    Attributes:
        history, life: the frames before that shortest interval, and from that first frame on.
        arrival, first_tick: of the tagged packet.
        start, end: the first tick that is simulated, and the first that is not.
        since: the first time at which a packet may arrive.
        lefts, rights: (intervals,) an interval holds the times above its left, up to its right.
        lengths, looks_ahead: (intervals,) their usual lengths, and whether they reach ahead.
        left_pieces, right_pieces: (intervals,) the last of `piece_lengths` in each, on either side.
    """

    def __init__(self, scenario: Scenario, history: int, life: int) -> None:
        self.timing: Timing = scenario.timing
        self.history = history
        self.life = life
        frame = self.timing.frame
        backs = [0, *ladder(history)]
        aheads = np.array([0, life // 3, life - 1])
        back, ahead = np.meshgrid(backs, aheads, indexing="ij")
        self.left_pieces = back.ravel()
        self.right_pieces = history + 2 + np.tile(np.arange(len(aheads)), len(backs))
        self._pieces = (
            np.concatenate([np.ones(history + 2), np.diff(aheads, prepend=0), [0]]) * frame
        )
        self._back: Ints = back.ravel() * frame
        self._ahead: Ints = ahead.ravel() * frame
        self.lengths = self._back + self._ahead + frame
        self.looks_ahead = self._ahead > 0
        self.most_frames = history + len(self.timing.downlink_slots) + life

    def place(self, arrival: int) -> None:
        timing = self.timing
        delay = timing.base_station_delay
        self.arrival = arrival
        self.first_tick = int(timing.downlink_tick(arrival + delay))
        tick_before = int(timing.downlink_tick_before(self.first_tick))
        self.start = tick_before + (1 - self.history) * timing.frame
        self.end = self.first_tick + self.life * timing.frame
        self.since = self.start - timing.frame - delay + 1
        self.lefts = tick_before - delay - self._back
        self.rights = self.first_tick - delay + self._ahead

    def piece_lengths(self, lead: int) -> Floats:
        """The time from `lead` before the stretch to its end, in pieces outwards from the arrival.

        The first `history` + 2 lead back, a frame at a time, and the others lead ahead.
        """
        lengths: Floats = self._pieces.copy()
        lengths[0] = self.arrival - self.lefts[0]
        lengths[self.history + 1] = lead
        lengths[self.history + 2] = self.rights[0] - self.arrival
        lengths[-1] = self.end - self.rights[-1]
        return lengths
