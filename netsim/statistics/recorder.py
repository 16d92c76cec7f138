"""Takes a run's packets as they are settled, and gives its tables at the end."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from netsim.engine.cell import Cell
from netsim.engine.records import DELIVERED, PACKET
from netsim.inputs.passes import Passes
from netsim.scenario.schema import Scenario
from netsim.statistics.link import LinkCounts
from netsim.statistics.packets import LATENCY_PARTS, latency_parts, packet_rows, worst_packets
from netsim.statistics.summary import Group, groups, overall_verdict
from netsim.statistics.tally import Tally
from schedulers.jit import Floats, Table

PacketSink = Callable[[pa.Table], None]
_AT_ONCE = 16_384  # a deep backlog is settled all together, and its temporaries would be large


class Recorder:
    """Its memory does not grow with the run. Packet rows go to `sink`, if there is one."""

    def __init__(
        self, scenario: Scenario, passes: Passes, alpha: float, sink: PacketSink | None
    ) -> None:
        self._scenario, self._passes, self._alpha = scenario, passes, alpha
        self._sink = sink
        self._tally = Tally(scenario, passes.channel.coherence_s)
        self._parts = np.zeros((len(LATENCY_PARTS), len(scenario.all_users)))
        self._link = LinkCounts(scenario)
        self._worst = np.zeros(0, PACKET)

    def add(self, packets: Table) -> None:
        packets = self._tally.after_warm_up(packets)
        for start in range(0, max(1, len(packets)), _AT_ONCE):
            self._add(packets[start : start + _AT_ONCE])

    def _add(self, packets: Table) -> None:
        self._tally.add(packets)
        self._link.add(packets)
        self._worst = worst_packets(self._worst, packets)
        parts = latency_parts(self._scenario, packets) * (packets["outcome"] == DELIVERED)
        for sums, steps in zip(self._parts, parts, strict=True):
            sums += np.bincount(packets["user"], steps, len(sums))
        if self._sink:
            self._sink(packet_rows(self._scenario, packets))

    def verdicts(self, remainder: Table, end: int) -> set[str]:
        """The users' verdicts if the run ended at `end`, with these packets still to be added.

        It leaves out those that would stay undecided however long the run.
        """
        tally = self._tally.if_ended(remainder, end)
        *users, _ = groups(self._scenario, tally, self._passes, self._alpha)
        verdicts = [(user.verdict(), user) for user in users]
        return {
            found["verdict"]
            for found, user in verdicts
            if not (math.isinf(found["more_frames"]) and user.is_stuck())
        }

    def finish(self, cells: Sequence[Cell], end: int) -> dict[str, pd.DataFrame]:
        self._tally.close(max(0, end - self._tally.start))
        spent = _spent(cells)
        rows: list[dict[str, Any]] = []
        parts: dict[str, list[pd.DataFrame]] = {}
        for group in groups(self._scenario, self._tally, self._passes, self._alpha):
            own = {
                "cdf": group.cdf(),
                "batches": group.batch_totals(),
                "queue": group.queue(),
                "loss_runs": group.loss_runs(),
                **self._link.tables(group.rows),
            }
            rows.append(
                {"user": group.name}
                | group.counts()
                | group.reliability()
                | (overall_verdict(rows) if group.is_cell else group.verdict())
                | group.latency(own["cdf"])
                | self._mean_parts(group)
                | self._resources(group, *spent[len(rows)])
                | group.service()
                | group.scope()
            )
            for name, table in own.items():
                table.insert(0, "user", pd.Series(group.name, index=table.index, dtype="str"))
                parts.setdefault(name, []).append(table)
        return {
            "summary": pd.DataFrame(rows),
            "worst_packets": packet_rows(self._scenario, self._worst).to_pandas(),
            **{name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()},
        }

    def _mean_parts(self, group: Group) -> dict[str, float]:
        sums_s = self._parts[:, group.rows].sum(axis=1) * group.step_s
        return dict(zip(LATENCY_PARTS, sums_s / (group.total[DELIVERED] or np.nan), strict=True))

    def _resources(
        self, group: Group, throughput_bits: float, power_w: float, busy_frames: float
    ) -> dict[str, float]:
        elements = self._scenario.cell.subcarriers * self._scenario.cell.slots_per_frame
        return {
            "throughput_bps_hz": throughput_bits / (elements * (busy_frames or np.nan)),
            "goodput_bps": group.goodput_bps(),
            "power_w": power_w / (group.active_frames() or np.nan),
            "frames": group.frames,
        }


def _spent(cells: Sequence[Cell]) -> Floats:
    """For each user and then for all: the throughput, the power and its cells' busy frames."""
    spent = np.zeros((sum(len(cell.user_ids) for cell in cells) + 1, 3))
    for cell in cells:
        users, totals = cell.state.users, cell.state.cell[0]
        spent[cell.user_ids, :2] = np.column_stack([users["throughput_bits"], users["power_w"]])
        spent[cell.user_ids, 2] = totals["busy_frames"]
        spent[-1] += users["throughput_bits"].sum(), totals["spent_w"], totals["busy_frames"]
    return spent
