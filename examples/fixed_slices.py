"""Static frequency division: netsim run --scheduler examples/fixed_slices.py:FixedSlices"""

import numpy as np

import netsim


class FixedSlices:
    """Every user of the scenario owns the same share of the subcarriers and of the power."""

    def on_start(self, run):
        self.users = len(run.user_names)

    def schedule(self, frame):
        subcarriers = frame.gains.shape[1]
        owner = np.full((subcarriers, frame.slots), -1)
        power_w = np.zeros(owner.shape)
        for k, user_id in enumerate(frame.user_ids):  # k changes from frame to frame; the id stays
            owner[user_id :: self.users, : frame.deadline_slots[k]] = k
            gains = frame.gains[k, np.nonzero(owner == k)[0]]
            power_w[owner == k] = netsim.water_fill(gains, frame.power_w / self.users)
        power_w /= max(1, power_w.sum(axis=0).max() / frame.slot_power_w)
        return netsim.size_blocks(frame, owner, power_w)
