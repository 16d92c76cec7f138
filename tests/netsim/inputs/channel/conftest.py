import numpy as np
import pytest

from netsim.inputs.channel import Channel
from netsim.scenario.loading import load_scenario


def _table(channel, names=("a",), subcarriers=64, place=None, cell=None, **top):
    """A scenario with frames of 1 ms in which, by default, every mean gain is 1 per watt."""
    place = place or {"snr_db": -10 * np.log10(subcarriers * 2)}
    needs = {"bits": 160, "deadline_ms": 1, "error_target": 1e-5}
    traffic = {"kind": "periodic", "period_ms": 1}
    grid = {"subcarriers": subcarriers, "slots_per_frame": 2, "slot_us": 500, "power_dbm": 30}
    users = [{"name": name, "traffic": traffic, **needs, **place} for name in names]
    return {"cell": grid | (cell or {}), "channel": channel, "users": users, **top}


@pytest.fixture
def table():
    return _table


@pytest.fixture
def make():
    return lambda *args, **keys: Channel(load_scenario(_table(*args, **keys)))


@pytest.fixture
def sample():
    def known_and_true(channel, frames):
        """Two arrays of shape (frames, users, subcarriers)."""
        users = np.arange(len(channel.mean_gains))
        return np.stack([channel.gains(frame, users) for frame in frames], axis=1)

    return known_and_true
