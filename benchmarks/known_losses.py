"""Cells whose loss is known exactly, and the simple schedulers that make it so.

`known_losses.json` has each one's scenario, its loss, and the method that gave it, which shares no
code with the simulator.
"""

import json
from pathlib import Path

import numpy as np

import netsim

CASES = json.loads(Path(__file__).with_suffix(".json").read_text())


def _evenly(frame, owner, bits):
    return netsim.Allocation(owner, np.where(owner < 0, 0, frame.power_w / owner.size), bits)


class Server:
    """A queue that serves so many packets a frame, by deadline, to users above an SNR."""

    def __init__(self, packets, least_snr_db=None):
        self.packets, self.least_snr_db = packets, least_snr_db

    def schedule(self, frame):
        users, subcarriers = frame.gains.shape
        owner, bits, served = np.full((subcarriers, frame.slots), -1), [0] * users, []
        is_up = [True] * users
        if self.least_snr_db is not None:
            least_gain = 10 ** (self.least_snr_db / 10) * owner.size / frame.power_w
            is_up = (frame.gains >= least_gain).all(axis=1).tolist()
        for packet in frame.packet_slots_left.argsort(kind="stable").tolist():
            if len(served) < self.packets and is_up[user := frame.packet_user[packet]]:
                served.append(user)
                bits[user] += frame.packet_bits[packet]
        for turn, user in enumerate(served):
            owner[turn :: len(served), 0] = user
        return _evenly(frame, owner, np.array(bits))


class Band:
    """Sends everything to the one user, on the `width` subcarriers with the best CSI."""

    def __init__(self, width=None):
        self.width = width

    def schedule(self, frame):
        best = (-frame.gains[0]).argsort(kind="stable")[: self.width]
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[best, : frame.deadline_slots[0]] = 0
        return _evenly(frame, owner, frame.bits)


def scheduler(name):
    return globals()[CASES[name]["scheduler"]](**CASES[name]["options"])
