"""The figures of a hall: python benchmarks/hall.py calibration|verdicts|scaling|coupled|counts."""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import netsim
from netsim.rare.plain import PlainRun
from netsim.scenario.arguments import resolve_one
from netsim.scenario.loading import load_scenario

HALL = "factory-hall"
# A weaker hall, in which many users lose enough to count, and to interference alone.
WEAKER = {
    "cell.antennas": 2,
    "cell.bandwidth_mhz": 20,
    "link.grant_shapes": "free",
    "control.model": "ideal",
    "channel.line_of_sight_fading": False,
}
SIONNA_DB = {"coupling_loss_db": [58.4, 65.3, 70.4], "geometry_sinr_db": [-5.2, -0.9, 6.6]}


def calibration() -> None:
    radio = {"cell.subcarriers": 3336, "cell.tx_power_dbm": 30, "link.grant_shapes": "free"}
    users = netsim.drop_users(HALL, overrides=radio | {"users.count": 10_000})
    for column, published in SIONNA_DB.items():
        print(column, users[column].quantile([0.05, 0.5, 0.95]).round(1).tolist(), published)


def verdicts() -> None:
    for changes in ({}, WEAKER):
        began = time.perf_counter()
        found = netsim.coverage(HALL, overrides=changes, workers=2)
        most_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
        counts = found.users["verdict"].value_counts().to_dict()
        print(changes, counts, f"{time.perf_counter() - began:.0f} s, {most_mb:.0f} MB a worker")


def scaling() -> None:
    """Halls of 20 x 20 m cells, with ten users for each."""
    for along_x, along_y in ((3, 3), (6, 3), (6, 6), (12, 6)):
        cells = along_x * along_y
        changes = {
            "layout.sites": [along_x, along_y],
            "layout.hall_m": [20 * along_x, 20 * along_y],
            "users.count": 10 * cells,
        }
        began = time.perf_counter()
        netsim.coverage(HALL, sample=cells, overrides=changes, workers=2)
        estimated_s = time.perf_counter() - began
        netsim.coverage(HALL, estimate=False, overrides=changes, workers=2)
        counted_s = time.perf_counter() - began - estimated_s
        print(
            f"{cells} cells: estimated {estimated_s:.0f} s, counted {counted_s:.0f} s", flush=True
        )


def _run(scheduler: str, changes: dict[str, object], load: float | str) -> tuple[float, str]:
    """The sites' mean power over their full power, and the figures in words."""
    changes = changes | {"layout.neighbour_load": load, "warmup_frames": 600}
    result = netsim.run(HALL, scheduler, 16_000, overrides=changes, keep_packets=False)
    users, total = result.summary.iloc[:-1], result.summary.iloc[-1]
    counts = result.tables["sinr"].query("user == 'cell'").set_index("sinr_db")["packets"].cumsum()
    sinrs_db = [float((counts >= share * counts.iloc[-1]).idxmax()) for share in (0.001, 0.5)]
    cell = load_scenario(HALL, changes).cell
    full_w = 18 * cell.full_re_power_w * cell.subcarriers * (cell.slots_per_frame - 1)
    return total["power_w"] / full_w, (
        f"loss {total['loss']:.1e} ({total['loss_low']:.1e} to {total['loss_high']:.1e}), "
        f"{(users['loss'] > 1e-3).sum()} users above 1e-3, SINR {sinrs_db} dB"
    )


def _against_coupled(scheduler: str, changes: dict[str, object]) -> str:
    warnings.simplefilter("ignore")
    load, coupled = _run(scheduler, changes, "coupled")
    lines = [f"{own:.2f}: {_run(scheduler, changes, own)[1]}" for own in (round(load, 2), 1)]
    return "\n  ".join([f"{scheduler} {changes}", f"coupled: {coupled}", *lines])


def coupled() -> None:
    light = WEAKER | {"users.traffic.period_ms": 4}
    cases = [(name, own) for own in (WEAKER, light) for name in ("max-reliability", "edf")]
    with ProcessPoolExecutor(2) as pool:
        for lines in pool.map(_against_coupled, *zip(*cases, strict=True)):
            print(lines, flush=True)


def _count(seed: int) -> np.ndarray:
    """Each user's lost and settled packets in the same drop, with this seed's offsets and fades."""
    plain = PlainRun(resolve_one(HALL, None, 4000, None, WEAKER))
    for cell in plain.loop.cells:
        cell.inputs.reseed(seed)
    plain.run_to(4000)
    return np.array([[own.lost.sum(), own.settled.sum()] for own in plain.counts(0.05).users])


def counts() -> None:
    """The verdicts against 40,000 packets of each user, from 40 draws of the offsets."""
    began = time.perf_counter()
    users = netsim.coverage(HALL, overrides=WEAKER, workers=2).users
    is_far = (users["loss"] / users["loss_target"] - 1).abs() > 0.3
    print(f"{time.perf_counter() - began:.0f} s; not within 30% of the target:", flush=True)
    print(users["verdict"][is_far].value_counts(), flush=True)
    with ProcessPoolExecutor(2) as pool:
        users["lost"], users["sent"] = sum(pool.map(_count, range(40))).T
    users["expected"] = users["loss"] * users["sent"]
    users["refuted"] = (
        stats.poisson.sf(users["lost"] - 1, users["loss_target"] * users["sent"]) < 1e-3
    )
    totals = dict.fromkeys(("sent", "expected", "lost", "refuted"), "sum")
    print(users.groupby("verdict").agg({"user": "size"} | totals))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    steps = (calibration, verdicts, scaling, coupled, counts)
    {step.__name__: step for step in steps}[sys.argv[1]]()
