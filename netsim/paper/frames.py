"""The paper's frames: Table I and the settings of its two figures."""

import math

import numpy as np

from netsim.streams import stream
from schedulers.contract import Frame

SUBCARRIERS = 64
PACKET_BITS = 160
_PATH_LOSS_DB = 35.3 + 37.6 * math.log10(250)
_NOISE_DBM = -174 + 10 * math.log10(15e3)


def power_frame(power_dbm: float, realisation: int, seed: int) -> Frame:
    """A frame of the figure against P_max: four users, six slots, error 1e-7."""
    return _frame(power_dbm, 6, [2, 3, 6, 6], 1e-7, realisation, seed)


def users_frame(users: int, realisation: int, seed: int) -> Frame:
    """A frame of the figure against K: 27 dBm, four slots, error 1e-6."""
    return _frame(27, 4, [2] + [4] * (users - 1), 1e-6, realisation, seed)


def _frame(
    power_dbm: float, slots: int, delays: list[int], error: float, realisation: int, seed: int
) -> Frame:
    """A user's fading is the same at every point, so that points differ only by their settings."""
    users = len(delays)
    fading = stream(seed, "paper", str(realisation)).exponential(size=(users, SUBCARRIERS))
    return Frame(
        gains=fading * 10 ** ((30 - _PATH_LOSS_DB - _NOISE_DBM) / 10),
        slots=slots,
        power_w=10 ** ((power_dbm - 30) / 10),
        bits=np.full(users, PACKET_BITS),
        deadline_slots=np.array(delays),
        error_target=np.full(users, error),
        weights=np.ones(users),
    )
