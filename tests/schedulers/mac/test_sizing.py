import numpy as np
import pytest

import netsim

OWNER = np.array([[0, 0]] * 10 + [[1, -1]] * 2)
SNR = [15.0] * 20


def frame_of(sizes, slots_left):
    return netsim.Frame(
        gains=np.full((2, 12), 15.0),
        slots=2,
        power_w=24,
        bits=[sum(sizes), 99],
        deadline_slots=2,
        error_target=1e-5,
        weights=1,
        packet_user=[0] * len(sizes) + [1],
        packet_bits=[*sizes, 99],
        packet_slots_left=[*slots_left, 2],
    )


def test_whole_packets_then_the_largest_segment_within_its_share():
    fits = [s for s in range(1, 100) if netsim.block_error(SNR, 20 + s) <= 1e-5 * s / 100]
    allocation = netsim.size_blocks(frame_of([20, 100], [2, 30]), OWNER, 1)
    assert allocation.bits.tolist() == [20 + max(fits), 0]


def test_no_segment_on_a_last_chance_and_unused_elements_go_idle():
    given = np.asfortranarray(OWNER)
    allocation = netsim.size_blocks(frame_of([20, 100], [2, 2]), given, np.ones((2, 12)).T)
    assert allocation.bits.tolist() == [20, 0]
    assert allocation.owner.tolist() == [[0, 0]] * 10 + [[-1, -1]] * 2
    assert allocation.power_w.tolist() == [[1, 1]] * 10 + [[0, 0]] * 2
    assert (given == OWNER).all()


@pytest.mark.parametrize(
    ("owner", "power_w", "message"),
    [
        (OWNER.T, 1, r"owner has the shape \(2, 12\)"),
        (OWNER, [1, 1], "power_w has the shape"),
        (OWNER + 1, 1, "from 0 to 1, or -1"),
        (OWNER / 2, 1, "whole numbers"),
        (OWNER, np.nan, "finite"),
    ],
)
def test_bad_grids_are_named(owner, power_w, message):
    with pytest.raises(ValueError, match=message):
        netsim.size_blocks(frame_of([20], [2]), owner, power_w)
