"""Random numbers, and blocks sized without help: netsim check examples/lottery.py:Lottery"""

import numpy as np

import netsim


class Lottery:
    """Each subcarrier is raffled. A user sends its oldest packet if that fits, or else nothing."""

    def on_start(self, run):
        self.rng = run.rng  # not numpy's global stream, or the run would not repeat

    def schedule(self, frame):
        users, subcarriers = frame.gains.shape
        winner = self.rng.integers(users, size=(subcarriers, 1))
        owner = np.where(np.arange(frame.slots) < frame.deadline_slots[winner], winner, -1)
        power_w = (owner >= 0) * frame.power_w / owner.size
        bits = np.zeros(users, dtype=int)
        for k in range(users):
            snr = (frame.gains[k][:, None] * power_w)[owner == k].repeat(int(frame.element_res))
            if frame.mcs_table:  # NR's code needs up to 6 dB more than the ideal one
                snr /= 4
            oldest_bits = frame.packet_bits[frame.packet_user == k][0]
            if netsim.block_error(snr, oldest_bits) <= frame.error_target[k]:
                bits[k] = oldest_bits
        return netsim.Allocation(owner=owner, power_w=power_w, bits=bits)
