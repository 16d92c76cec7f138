"""Numbers that the solver must not meet, though its answers may not show them."""

import ctypes
import platform

import numpy as np
import pytest

import netsim

FE_INVALID, FE_DIVBYZERO, FE_OVERFLOW, FE_UNDERFLOW = 0x01, 0x04, 0x08, 0x10
pytestmark = pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="reads x86's flags"
)


class Watched:
    def __init__(self, name, flags):
        self.scheduler, self.flags, self.raised = netsim.get_scheduler(name), flags, []
        self.libm = ctypes.CDLL("libm.so.6")

    def schedule(self, frame):
        self.libm.feclearexcept(self.flags)
        allocation = self.scheduler.schedule(frame)
        self.raised.append(self.libm.fetestexcept(self.flags) != 0)
        return allocation


@pytest.mark.parametrize("name", ["sca", "equal-power", "min-power", "min-latency", "edf"])
@pytest.mark.parametrize("scenario", ["default", "motion-control", "overload"])
def test_scheduling_a_frame_hardly_ever_underflows(scenario, name):
    """Intel CPUs stall on subnormal numbers and AMD's do not, so a benchmark may not show them."""
    watched = Watched(name, FE_UNDERFLOW)
    netsim.run(scenario, watched, 200)
    assert sum(watched.raised) < 0.02 * len(watched.raised)


@pytest.mark.parametrize("name", ["sca", "shannon", "equal-power", "min-power", "min-latency"])
def test_fast_math_kernels_make_no_infinity_and_no_nan(frames, name):
    watched = Watched(name, FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW)
    for frame in frames("wild", 150):
        watched.schedule(frame)
    assert not any(watched.raised[1:])  # the first may load or compile the kernels


def test_nor_are_they_given_one(frames, begun):
    (frame,) = frames("paper", 1)
    assert frame.slot_power_w == frame.max_bits_per_re == np.inf
    limits = begun(frame).frame
    assert np.isfinite([limits["slot_power_w"], limits["y_cap"]]).all()
