"""An estimate from its replications: the figures, what they cover, and reasons for doubt."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from netsim.rare.branches import SURE_FRAMES
from netsim.rare.pooling import CAUSES, DEPTH, Pool
from netsim.scenario.scheduler_list import scheduler_list
from netsim.scenario.schema import Scenario
from netsim.statistics import intervals
from netsim.storage.estimate import EstimateData, estimate_from

_FEW_SAMPLES = 30
_COUNTED = {
    "traffic": "bursts of arrivals",
    "channel": "rare states of this channel, or of what is known of it",
    "backlog": "backlogs that outlast two deadlines",
    "scheduler": "the scheduler's own random choices",
}


def pooled(scenario: Scenario, replications: Sequence[pd.DataFrame]) -> EstimateData:
    name = scheduler_list(scenario)[0].name
    pools = [Pool(scenario, replications, user) for user in [*range(len(scenario.all_users)), None]]
    rows: list[dict[str, Any]] = []
    for pool, user in zip(pools, [*scenario.all_users, None], strict=True):
        loss = {key: float(value) for key, value in pool.estimate(pool.lost, pool.unseen).items()}
        verdict = (
            intervals.verdict(loss["loss_low"], loss["loss_high"], user.allowed_loss)
            if user
            else intervals.joint_verdict([row["verdict"] for row in rows])
        )
        rows.append(
            {"scheduler": name, "user": pool.name, "packets": int(pool.packets.sum())}
            | loss
            | {"loss_target": user.allowed_loss if user else math.nan, "verdict": verdict}
            | {"effective_samples": pool.effective_samples, "deadline_s": pool.deadline_s}
            | {"frames": scenario.frames * len(replications)}
        )
    return estimate_from(
        summary=pd.DataFrame(rows),
        causes=pd.DataFrame([row for pool in pools for row in _causes(pool)]),
        tail=pd.concat([pool.tail() for pool in pools], ignore_index=True),
        gain=pools[-1].gain(),
        covers=_covers(scenario, pools[-1]),
        warnings=tuple(_warnings(rows)),
    )


def _causes(pool: Pool) -> Iterator[dict[str, Any]]:
    for cause in CAUSES:
        loss = pool.estimate(pool.losses[cause], pool.unseen)
        yield {"user": pool.name, "cause": cause} | {key: float(loss[key]) for key in loss}


def _covers(scenario: Scenario, pool: Pool) -> str:
    sampled = ["failures before a retransmission"] * (scenario.link.max_transmissions > 1)
    sampled += ["late decoding", *["deep fades"] * bool(pool.fact("fades_sampled"))]
    text = (
        "Averaged: the failure of each packet's last transmission. "
        f"Sampled on purpose, down to {DEPTH:g}: {', '.join(sampled)}."
    )
    counted = [_COUNTED[source] for source in pool.counted]
    if pool.long_share > DEPTH:
        counted.append(f"what the sampling misses when queues last over {SURE_FRAMES} frames")
    if not counted:
        return f"{text} Nothing else here is random."
    return (
        f"{text} Only counted: {'; '.join(counted)}. "
        f"Any of those too rare to turn up in this run add at most {pool.unseen:.2g}, which is "
        "part of the upper limit and falls with more frames."
    )


def _warnings(rows: list[dict[str, Any]]) -> Iterator[str]:
    if not rows[-1]["packets"]:
        yield "no packet was settled; run more frames"
    few = [row for row in rows if row["effective_samples"] < _FEW_SAMPLES and row["loss"] > DEPTH]
    if few:
        worst = min(few, key=lambda row: row["effective_samples"])
        names = ", ".join(row["user"] for row in few[-4:]) + (" and others" if few[4:] else "")
        yield (
            f"a few samples carry the estimate for {names} (as few as "
            f"{worst['effective_samples']:.0f}), so its interval may be too narrow; run more frames"
        )
