import json

import numpy as np
import pytest

import netsim
from netsim import Frame

FIELDS = {
    "gains": np.ones((2, 4)),
    "slots": 3,
    "power_w": 1.0,
    "bits": [10, 20],
    "deadline_slots": [2, 9],
    "error_target": 1e-3,
    "weights": [1, 2],
}


def test_a_frame_built_by_hand_gets_every_field():
    frame = netsim.Frame(**FIELDS)
    assert frame.deadline_slots.tolist() == [2, 3]
    assert frame.error_target.tolist() == [1e-3, 1e-3]
    assert (frame.packet_user.tolist(), frame.packet_bits.tolist()) == ([0, 1], [10, 20])
    assert not frame.transmissions.any()
    assert not np.shares_memory(frame.gains, FIELDS["gains"])


@pytest.mark.parametrize(
    "name, value",
    [
        ("gains", np.ones(4)),
        ("gains", np.full((2, 4), np.nan)),
        ("slots", 0),
        ("power_w", -1),
        ("bits", [1, 2, 3]),
        ("error_target", 0.5),
        ("weights", [1, -1]),
        ("packet_user", [1, 0]),
    ],
)
def test_a_bad_field_is_named(name, value):
    with pytest.raises(ValueError, match=f"Frame.{name} must"):
        netsim.Frame(**FIELDS | {name: value})


def test_a_frame_is_plain_data():
    frame = Frame(np.full((2, 8), 100.0), 2, 8, 10, 2, 1e-3, 1)
    listed = json.loads(json.dumps(vars(frame), default=np.ndarray.tolist))
    assert Frame(**listed).gains.tolist() == frame.gains.tolist()
