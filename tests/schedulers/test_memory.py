"""The compiled schedulers share the memory that they work in, which must carry nothing over."""

import numpy as np
import pytest

import netsim
from schedulers import BUILT_INS
from schedulers.baselines import grid
from schedulers.mac.offer import Offer
from schedulers.solver import records


class Littering:
    def __init__(self, name, byte):
        self.scheduler, self.byte = netsim.get_scheduler(name), byte

    def schedule(self, frame):
        offer = Offer.of(frame)
        memories = records.memory_for(offer), grid.grid_for(offer), offer.grants, offer
        fields = [field for memory in memories for field in memory._fields.values()]
        for array in (field for field in fields if getattr(field, "ndim", 0)):
            array.view(np.uint8)[...] = self.byte
        return self.scheduler.schedule(frame)


@pytest.mark.usefixtures("only_packets")
@pytest.mark.parametrize("name", [name for name in BUILT_INS if not name.endswith("cvxpy")])
@pytest.mark.parametrize(
    "overrides",
    [{}, {"cell.slot_power_dbm": 20, "users.bits": {"kind": "exponential", "mean": 400}}],
)
def test_what_an_earlier_call_left_behind_changes_nothing(name, overrides):
    zeros, *others = (
        netsim.run("overload", Littering(name, byte), 100, overrides=overrides).packets
        for byte in (0x00, 0xFF, 0x41)  # as floats: 0, NaN and a plausible 12
    )
    assert len(zeros) > 500
    for other in others:
        assert other.equals(zeros)
