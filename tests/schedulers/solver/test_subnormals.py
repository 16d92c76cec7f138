"""Intel CPUs stall on subnormal numbers and AMD's do not, so a benchmark may not show them."""

import ctypes
import platform

import pytest

import netsim

FE_UNDERFLOW = 0x10
pytestmark = pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="reads x86's flags"
)


class Watched:
    def __init__(self, name):
        self.scheduler, self.underflows = netsim.get_scheduler(name), []
        self.libm = ctypes.CDLL("libm.so.6")

    def schedule(self, frame):
        self.libm.feclearexcept(FE_UNDERFLOW)
        allocation = self.scheduler.schedule(frame)
        self.underflows.append(self.libm.fetestexcept(FE_UNDERFLOW) != 0)
        return allocation


@pytest.mark.parametrize("name", ["sca", "equal-power", "min-power", "min-latency", "edf"])
@pytest.mark.parametrize("scenario", ["default", "motion-control", "overload"])
def test_scheduling_a_frame_hardly_ever_underflows(scenario, name):
    watched = Watched(name)
    netsim.run(scenario, watched, 200)
    assert sum(watched.underflows) < 0.02 * len(watched.underflows)
