"""A frame may list a user twice, and in any order. Each row gets what it would get alone."""

import numpy as np
import pytest

from netsim.inputs import SeededInputs
from netsim.inputs.coupling import Air
from netsim.inputs.drop import Drop
from netsim.inputs.interference import MOST_FADED
from netsim.scenario.loading import load_scenario

LISTS = ([2, 0, 2], [1, 1], [0, 1, 2, 0, 2], [2, 1, 1, 0], [2, 2, 0, 0])
FRAMES = (0, 1, 7, 8, 30)
TDL = {"fading": "tdl-c", "delay_spread_ns": 300}
STALE = {"period_ms": 1, "delay_ms": 0.5, "estimate_snr_db": 15, "subband_subcarriers": 24}


class Plugin:
    coherence_s = 0.01

    def fading(self, user, time_s, frequencies_hz, rng, user_rng):
        return rng.exponential(size=len(frequencies_hz))


def scenario(channel, tx=1, places=({"snr_db": 15},) * 3, **top):
    needs = {"bits": 256, "deadline_ms": 2, "error_target": 1e-5}
    needs["traffic"] = {"kind": "periodic", "period_ms": 2}
    users = [{"name": name, **needs, **place} for name, place in zip("abc", places, strict=True)]
    cell = {"subcarriers": 144, "antennas": tx}
    return load_scenario(
        {"cell": cell, "link": {"code": "nr"}, "channel": channel, "users": users, **top}
    )


def assert_rows_are_as_alone(answer_of):
    """`answer_of()` gives a new function of a frame and some users, which returns some arrays."""
    together = answer_of()
    alone = answer_of()
    for frame, user_ids in zip(FRAMES, LISTS, strict=True):
        found = together(frame, np.array(user_ids))
        for row, user_id in enumerate(user_ids):
            expected = alone(frame, np.array([user_id]))
            for rows, (own,) in zip(found, expected, strict=True):
                np.testing.assert_array_equal(rows[row], own)
        assert len(np.unique(found[-1], axis=0)) == len(set(user_ids))


def sinrs_of(inputs):
    def sinrs(frame, user_ids):
        csi, gains = inputs.gains(frame, user_ids)
        known = inputs.interference.known(user_ids, csi)
        return known, inputs.interference.met(frame, user_ids, gains, None)

    return sinrs


@pytest.mark.parametrize(
    ("channel", "tx"),
    [
        ({"fading": "rayleigh", "coherence_subcarriers": 12}, 1),
        (TDL, 1),
        (TDL | {"knowledge": STALE}, 2),
        ({"fading": "plugin", "use": Plugin, "knowledge": STALE}, 1),
    ],
    ids=["perfect", "effective", "stale beams", "plug-in"],
)
def test_gains_and_reports(channel, tx):
    assert_rows_are_as_alone(lambda: SeededInputs(scenario(channel, tx)).gains)


def test_one_interferer():
    jammer = {"inr_db": 10, "load": 0.6, "subband_subcarriers": 24}
    jammed = scenario(TDL | {"interference": jammer})
    assert_rows_are_as_alone(lambda: sinrs_of(SeededInputs(jammed)))


@pytest.mark.parametrize("sites", [3, MOST_FADED + 4])
@pytest.mark.parametrize("neighbour_load", [0.5, "coupled"])
def test_a_hall(sites, neighbour_load):
    """Some neighbours are silent, so that the users' lists of fading links have holes."""
    layout = {"hall_m": [20 * sites, 20], "sites": [sites, 1], "neighbour_load": neighbour_load}
    places = [{"position_m": [x_m, 10], "speed_kmh": x_m} for x_m in (5, 9, 14)]
    hall = scenario(TDL | {"shadowing": False}, places=places, layout=layout)
    cell = Drop(hall).cell(0)
    air = Air(hall) if neighbour_load == "coupled" else None
    if air:
        air.activity[::2] = np.random.default_rng(1).random(air.activity[::2].shape)
    assert_rows_are_as_alone(lambda: sinrs_of(SeededInputs(cell, air=air)))
