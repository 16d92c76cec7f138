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

        # The same power on every resource element. Both limits are infinite in most scenarios.
        power_w = min(frame.power_w / frame.slots, frame.slot_power_w) / subcarriers
        snr = np.minimum(frame.gains * power_w, 2**frame.max_bits_per_re - 1)

        for k in np.lexsort((-snr.mean(axis=1), frame.deadline_slots)):  # of equals, the strongest
            taken: list[float] = []
            for m in np.argsort(-snr[k], kind="stable"):
                free = np.flatnonzero(owner[m, : frame.deadline_slots[k]] < 0)
                if len(free) and snr[k, m] > 0:
                    owner[m, free] = k
                    taken += [snr[k, m]] * len(free)
                    if netsim.bits_at_error(taken, frame.error_target[k]) >= frame.bits[k]:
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
