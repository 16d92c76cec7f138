"""CPU time on one core, and memory, for the manual's page on performance. It takes a few minutes.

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


def show(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def start_up() -> None:
    for scenario in ("default", "nr-harq"):
        run = ("-m", "netsim", "run", scenario, "--frames", "100")
        with tempfile.TemporaryDirectory() as cache:
            cold_s, warm_s = (child(*run, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
        show(f"Compiling for `{scenario}`", f"{cold_s - warm_s:.0f} s")
    child("-m", "netsim", "run", "--frames", "100")
    show("`netsim --help`", f"{child('-m', 'netsim', '--help')[0]:.2f} s")
    show("`netsim run`, compiled", f"{child('-m', 'netsim', 'run')[0]:.0f} s")


def memory() -> None:
    for work, runs in {
        "50,000 and 500,000 frames": [("default", frames, BUSY) for frames in (50_000, 500_000)],
        "Queues of 1,000 and 10,000": [("default", 10_000, backlog(n)) for n in (1000, 10_000)],
        "32 users, 3,276 subcarriers, 14 slots": [(LARGE, 100, {})],
    }.items():
        show(work, " and ".join(f"{peak_mb(*run):.0f} MB" for run in runs))


def solver() -> None:
    frames = [power_frame(27, n, seed=1) for n in range(500)]
    fast_s, slow_s = solve_s("sca", frames), solve_s("sca-cvxpy", frames[:4], repeats=2)
    show("The paper's frame", f"`sca` {fast_s * 1e6:.0f} us", f"`sca-cvxpy` {slow_s:.2f} s")


def vectors() -> None:
    """Cached code cannot be inspected, so the solver is compiled again."""
    script = (
        "import netsim; from schedulers.solver import water_filling, dual; netsim.run(frames=1)\n"
        "for k in dual.maximise_lagrangian, dual.assign_softly, water_filling.water_fill:\n"
        "    print(k.inspect_asm(k.signatures[0]), end='\\0')"
    )
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        done = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
    done.check_returncode()
    listings = done.stdout.decode().split("\0")[:-1]
    counts = [len(re.findall(r"\bv\w+ps\b.*%[yz]mm|\.4s\b", listing)) for listing in listings]
    show("Vector instructions in the Lagrangians, soft assignment and water-filling", str(counts))


def timeout_s(count: int = 100_000) -> float:
    """A bare SimPy timeout, which stands for the machine's speed."""

    def waiting(env: simpy.Environment) -> Any:
        for _ in range(count):
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(waiting(env))
    return cpu_s(env.run, 1) / count


def busy_frame(scenario: str, scheduler: str) -> tuple[float, float]:
    """Its seconds and its SimPy timeouts in a whole run, statistics and packet table included.

    Runs and timeouts take turns, and the best of five of each counts.
    """
    busy_frames = netsim.run(scenario, scheduler).manifest["runs"][0]["busy_frames"]
    pairs = [
        (cpu_s(lambda: netsim.run(scenario, scheduler).packets, 1) / busy_frames, timeout_s())
        for _ in range(5)
    ]
    frame_s, bare_s = np.min(pairs, axis=0)
    return frame_s, frame_s / bare_s


def frames() -> None:
    scenarios = ("default", "motion-control", "overload", "nr-factory")
    show("A busy frame, in us and in timeouts", *(f"`{scenario}`" for scenario in scenarios))
    for name in COMPILED:
        costs = [busy_frame(scenario, name) for scenario in scenarios]
        show(f"`{name}`", *(f"{spent_s * 1e6:.0f} ({count:.0f})" for spent_s, count in costs))


def crowd() -> None:
    """Whole runs of 200 frames, whose tables take time for each user too."""
    user = {"name": "u", "distance_m": 250, "bits": 160, "deadline_ms": 1, "error_target": 1e-6}
    user["traffic"] = {"kind": "poisson", "rate_hz": 1000}
    cells = [{"frames": 200, "users": [user | {"count": count}]} for count in (600, 60)]
    ratios = []
    for name in COMPILED:
        many_s, few_s = (cpu_s(partial(netsim.run, cell, name), 2) for cell in cells)
        ratios.append(many_s / few_s)
    show("600 users against 60, both overloaded", f"{min(ratios):.0f} to {max(ratios):.0f} times")


def runs() -> None:
    ours, theirs = engine_packets_per_s(1), ns_py_packets_per_s()
    show("Packets a second", f"a trivial plug-in {ours:,.0f}", f"ns.py {theirs:,.0f}")
    light = {
        "users.traffic": {"kind": "poisson", "rate_hz": 0.01 / FRAME_S},
        "users.deadline_ms": 1,
    }
    gain = frame_s(20_000, BUSY) / frame_s(500_000, BUSY | light)
    show("A load of 1%", f"{gain:.0f} times faster")
    show("32 users, 3,276 subcarriers, 14 slots", f"{frame_s(200, {}, LARGE) * 1e3:.1f} ms")
    for power_dbm, state in ((35, "where the cell copes"), (27, "where it is overloaded")):
        power = {"cell.power_dbm": power_dbm}
        ratio = times(*(partial(simulate, 20_000, link) for link in (power | REAL_LINK, power)))
        show(f"TDL-C, Doppler and HARQ at {power_dbm} dBm, {state}", f"{ratio:.2f} times")
    ratio = times(
        partial(simulate, 200_000, BUSY), lambda: [simulate(20_000, BUSY) for _ in range(10)]
    )
    show("Time per frame, ten times the frames", f"{ratio:.2f} times")
    ratio = times(*(partial(simulate, 10_000, backlog(packets)) for packets in (10_000, 1000)))
    show("Time per frame, backlog ten times deeper", f"{ratio:.2f} times")


if __name__ == "__main__":
    # Children first: they would inherit the peak memory of a parent that has run anything.
    parts = {
        part.__name__: part for part in (start_up, memory, solver, vectors, runs, frames, crowd)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
