"""Every speed target, side by side, in CPU time on one core. It takes a few minutes.

pip install ".[benchmark]" && python benchmarks/speed.py
"""

import os
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would count as CPU time

import numpy as np
import simpy

import netsim
from netsim.paper.frames import power_frame
from schedulers import BUILT_INS

COMPILED = [name for name in BUILT_INS if not name.endswith("-cvxpy")]
FRAME_S = 6 / 14e3
BUSY = {"cell.power_dbm": 27}
REAL_LINK = {
    "channel": {"fading": "tdl-c", "delay_spread_ns": 300, "doppler_hz": 30},
    "link": {"max_transmissions": 2, "first_error_target": 1e-2},
    "users.deadline_ms": 1,
}
LARGE_USER = {"name": "u", "count": 32, "snr_db": 10, "bits": 2000, "error_target": 1e-5}
LARGE = {
    "cell": {"subcarriers": 3276, "spacing_khz": 30, "slots_per_frame": 14},
    "users": [LARGE_USER | {"deadline_ms": 0.5, "traffic": {"kind": "periodic", "period_ms": 0.5}}],
}


class TakeTurns:
    """The trivial plug-in: the users share the subcarriers evenly and send all they have."""

    def schedule(self, frame: netsim.Frame) -> netsim.Allocation:
        owner = np.full((frame.gains.shape[1], frame.slots), -1)
        owner[:, 0] = np.arange(len(owner)) % len(frame.bits)
        return netsim.Allocation(owner, (owner >= 0) * (frame.power_w / len(owner)), frame.bits)


def cpu_s(work: Callable[[], Any], repeats: int = 3) -> float:
    """The best of a few runs, so that neither compiling nor other programs count."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def solve_s(name: str, frames: list[netsim.Frame], repeats: int = 3) -> float:
    schedule = netsim.get_scheduler(name).schedule
    return cpu_s(lambda: [schedule(frame) for frame in frames], repeats) / len(frames)


def times(work: Callable[[], Any], beside: Callable[[], Any]) -> float:
    """The median ratio of three pairs, each run back to back, since a machine's speed drifts."""
    return sorted(cpu_s(work, 1) / cpu_s(beside, 1) for _ in range(3))[1]


def simulate(frames: int, overrides: dict[str, Any], scenario: Any = "default") -> int:
    """A whole run under sca, statistics and packet table included."""
    return len(netsim.run(scenario, "sca", frames, overrides=overrides).packets)


def frame_s(frames: int, overrides: dict[str, Any], scenario: Any = "default") -> float:
    return cpu_s(partial(simulate, frames, overrides, scenario)) / frames


def timeout_s(count: int = 200_000) -> float:
    def work() -> None:
        env = simpy.Environment()
        env.run(env.process(env.timeout(1) for _ in range(count)))

    return cpu_s(work) / count


def ns_py_packets_per_s(packets: int = 50_000) -> float:
    from ns.packet.dist_generator import DistPacketGenerator
    from ns.packet.sink import PacketSink
    from ns.scheduler.drr import DRRServer

    def work() -> None:
        env, rng = simpy.Environment(), random.Random(1)
        server = DRRServer(env, rate=8 * 20 * 4 / 0.8, weights=[1] * 4)
        server.out = PacketSink(env)
        for flow in range(4):
            source = DistPacketGenerator(
                env, flow, lambda: rng.expovariate(1), lambda: 20, flow_id=flow
            )
            source.out = server
        env.run(packets / 4)

    return packets / cpu_s(work)


def engine_packets_per_s(per_user_and_frame: float, frames: int = 30_000) -> float:
    traffic = {"kind": "poisson", "rate_hz": per_user_and_frame / FRAME_S}
    overrides = {"users.traffic": traffic, "users.deadline_ms": 1, "cell.power_dbm": 60}
    spent_s = cpu_s(lambda: netsim.run("default", TakeTurns, frames, overrides=overrides).packets)
    return 4 * per_user_and_frame * frames / spent_s


def child(*arguments: str, **environment: str) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of a new Python process."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, *arguments], env=os.environ | environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: python {' '.join(arguments)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def peak_mb(scenario: Any, frames: int, overrides: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as out:
        call = f"netsim.run({scenario!r}, 'sca', {frames}, overrides={overrides!r}, out={out!r})"
        return child("-c", f"import netsim; {call}")[1]


def backlog(packets: int) -> dict[str, Any]:
    """Queues that fill in the first frames and stay full."""
    traffic = {"kind": "poisson", "rate_hz": 8 / FRAME_S}
    return BUSY | {
        "users.traffic": traffic,
        "users.deadline_ms": 1e5,
        "users.queue_packets": packets,
    }


def show(work: str, measured: str, target: str, met: bool) -> None:
    print(f"| {work} | {measured} | {target} | {'yes' if met else 'NO'} |", flush=True)


def start_up() -> None:
    run = ("-m", "netsim", "run", "--frames", "100")
    with tempfile.TemporaryDirectory() as cache:
        cold_s, warm_s = (child(*run, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    show("First compile", f"{cold_s - warm_s:.0f} s", "45 s", cold_s - warm_s <= 45)
    help_s = child("-m", "netsim", "--help")[0]
    show("`netsim --help`", f"{help_s:.2f} s", "0.5 s", help_s <= 0.5)
    child(*run)
    default_s = child("-m", "netsim", "run")[0]
    show("`netsim run`, compiled", f"{default_s:.0f} s", "30 s", default_s <= 30)


def memory() -> None:
    for work, runs in {
        "ten times the frames": [("default", frames, BUSY) for frames in (50_000, 500_000)],
        "backlog ten times deeper": [("default", 10_000, backlog(n)) for n in (1000, 10_000)],
    }.items():
        usual, more = (peak_mb(*run) for run in runs)
        show(f"Memory, {work}", f"{usual:.0f} to {more:.0f} MB", "flat", more < 1.2 * usual)
    large_mb = peak_mb(LARGE, 100, {})
    show("Memory, 32 x 3,276 x 14", f"{large_mb:.0f} MB", "1 GB", large_mb < 1000)


def solver() -> None:
    frames = [power_frame(27, n, seed=1) for n in range(500)]
    fast_s, slow_s = solve_s("sca", frames), solve_s("sca-cvxpy", frames[:4], repeats=2)
    beside = f"{fast_s * 1e6:.0f} us; `sca-cvxpy` {slow_s:.2f} s, {slow_s / fast_s:,.0f} times"
    show("`sca` on the paper's frame", beside, "60 us", fast_s <= 60e-6)


def vectors() -> None:
    """Cached code cannot be inspected, so the solver is compiled again."""
    script = (
        "import netsim; from schedulers.solver import levels, dual; netsim.run(frames=1)\n"
        "for k in dual.maximise_lagrangian, dual.assign_softly, levels.water_fill:\n"
        "    print(k.inspect_asm(k.signatures[0]), end='\\0')"
    )
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        done = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
    done.check_returncode()
    listings = done.stdout.decode().split("\0")[:-1]
    counts = [len(re.findall(r"\bv\w+ps\b.*%[yz]mm|\.4s\b", listing)) for listing in listings]
    beside = f"{', '.join(map(str, counts))} vector instructions"
    show("Lagrangians, soft assignment and water-filling", beside, "some in each", min(counts) > 0)


def timeouts(scenario: str, scheduler: str) -> float:
    """The time of a busy frame in a whole run. The best of each is taken, in alternation."""
    frames_s, ticks_s = [], []
    for _ in range(3):
        start = time.process_time()
        result = netsim.run(scenario, scheduler)
        len(result.packets)
        frames_s.append((time.process_time() - start) / result.manifest["runs"][0]["busy_frames"])
        ticks_s.append(timeout_s(30_000))
    return min(frames_s) / min(ticks_s)


def frames() -> None:
    ours = timeouts("default", "sca")
    show("`sca` on `default`", f"{ours:.0f} timeouts", "55", ours <= 55)
    for scenario in ("default", "motion-control", "overload"):
        names = [name for name in COMPILED if (scenario, name) != ("default", "sca")]
        costs = {name: timeouts(scenario, name) for name in names}
        listed = ", ".join(f"`{name}` {cost:.0f}" for name, cost in costs.items())
        who = "The other built-ins" if scenario == "default" else "Every built-in"
        show(f"{who} on `{scenario}`", listed, "200", max(costs.values()) <= 200)


def crowd() -> None:
    """Whole runs of 200 frames, whose tables take time for each user too."""
    user = {"name": "u", "distance_m": 250, "bits": 160, "deadline_ms": 1, "error_target": 1e-6}
    user["traffic"] = {"kind": "poisson", "rate_hz": 1000}
    cells = [{"frames": 200, "users": [user | {"count": count}]} for count in (600, 60)]
    ratios = []
    for name in COMPILED:
        many_s, few_s = (cpu_s(partial(netsim.run, cell, name), 1) for cell in cells)
        ratios.append(many_s / few_s)
    beside = f"{min(ratios):.0f} to {max(ratios):.0f} times, by scheduler"
    show("600 users against 60, both overloaded", beside, "20 times", max(ratios) < 20)


def runs() -> None:
    busy_s = frame_s(20_000, BUSY)
    beside = f"{1 / busy_s:,.0f} a second"
    show("Whole `sca` frame, four busy users", beside, "real time", busy_s <= FRAME_S)
    ours, theirs = engine_packets_per_s(1), ns_py_packets_per_s()
    beside = f"{ours:,.0f} packets a second; ns.py {theirs:,.0f}"
    show("Trivial Python plug-in", beside, "more", ours > theirs)
    light = {
        "users.traffic": {"kind": "poisson", "rate_hz": 0.01 / FRAME_S},
        "users.deadline_ms": 1,
    }
    gain = busy_s / frame_s(500_000, BUSY | light)
    show("Load of 1%", f"{gain:.0f} times the simulated time", "20 times", gain >= 20)
    large_s = frame_s(200, {}, LARGE)
    ratio = (large_s / (32 * 3276)) / (busy_s / (4 * 64))
    beside = f"{large_s * 1e3:.1f} ms; {ratio:.2f} times per user and subcarrier"
    show("32 users, 3,276 subcarriers, 14 slots", beside, "2 times", ratio <= 2)
    for power_dbm, state in ((35, "where the cell copes"), (27, "where it is overloaded")):
        power = {"cell.power_dbm": power_dbm}
        ratio = times(*(partial(simulate, 20_000, link) for link in (power | REAL_LINK, power)))
        work = f"TDL-C, Doppler and HARQ at {power_dbm} dBm, {state}"
        show(work, f"{ratio:.2f} times", "2 times", ratio <= 2)
    ratio = times(
        partial(simulate, 200_000, BUSY), lambda: [simulate(20_000, BUSY) for _ in range(10)]
    )
    show("Time per frame, ten times the frames", f"{ratio:.2f} times", "flat", ratio < 1.2)
    ratio = times(*(partial(simulate, 10_000, backlog(packets)) for packets in (10_000, 1000)))
    show("Time per frame, backlog ten times deeper", f"{ratio:.2f} times", "flat", ratio < 1.2)


if __name__ == "__main__":
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    # Children first: they would inherit the peak memory of a parent that has run anything.
    parts = {
        part.__name__: part for part in (start_up, memory, solver, vectors, runs, frames, crowd)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
