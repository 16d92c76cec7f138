"""A scheduler to edit. With this file as FILE.py:

netsim check FILE.py:MyScheduler
netsim run --scheduler FILE.py:MyScheduler --scheduler sca --frames 2000
"""

import numpy as np

import netsim


class MyScheduler:
    """The user with the fewest slots takes its best subcarriers until its bits fit, and so on."""

    def schedule(self, frame: netsim.Frame) -> netsim.Allocation:
        # The frame holds only the users with something to send: see help(netsim.Frame).
        subcarriers = frame.gains.shape[1]
        owner = np.full((subcarriers, frame.slots), -1)  # -1 is idle

        # The same power on every element. Configured grants may take some, whose gains are 0.
        slot_w = min(frame.power_w / frame.slots, frame.slot_power_w)
        power_w = slot_w / (subcarriers - frame.reserved_units)

        spare_cces = frame.cces  # an NR cell's PDCCH has room for only so many grants
        # Of equals, the strongest. In an NR cell, the simulator fits these grants to NR's shapes.
        for k in np.lexsort((-frame.gains.mean(axis=1), frame.deadline_slots)):
            if frame.grant_cces[k] > spare_cces:
                continue
            spare_cces -= frame.grant_cces[k]
            for m in np.argsort(-frame.gains[k], kind="stable"):
                free = np.flatnonzero(owner[m, : frame.deadline_slots[k]] < 0)
                if len(free) and frame.gains[k, m] > 0:
                    owner[m, free] = k
                    if netsim.size_blocks(frame, owner, power_w).bits[k] == frame.bits[k]:
                        break

        # Sends what each user's elements carry within its error target. To choose the bits
        # yourself, return netsim.Allocation(owner=, power_w=, bits=).
        return netsim.size_blocks(frame, owner, power_w)

    # Optional hooks, for a scheduler that keeps state or draws random numbers:
    #
    # def on_start(self, run: netsim.RunInfo) -> None:
    #     self.rng = run.rng
    #     self.failures = np.zeros(len(run.user_names))
    #
    # def on_feedback(self, feedback: netsim.Feedback) -> None:
    #     self.failures[feedback.user_ids] += ~feedback.decoded
