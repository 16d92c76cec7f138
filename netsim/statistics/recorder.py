"""Takes a run's packets as they are settled, and gives its tables at the end."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from netsim.engine.cell import Cell
from netsim.engine.records import DELIVERED
from netsim.inputs.passes import Passes
from netsim.scenario.schema import CELL_ROW, Scenario
from netsim.statistics.intervals import ratio
from netsim.statistics.latency import cdf_table, latency_columns
from netsim.statistics.link import LinkCounts
from netsim.statistics.packets import (
    LATENCY_PARTS,
    WorstPackets,
    add_delivered,
    effective_sinr_db,
    latency_parts,
    packet_figures,
    packet_rows,
)
from netsim.statistics.rows import Rows
from netsim.statistics.summary import Summary
from netsim.statistics.tables import Columns, data_frame, occupied
from netsim.statistics.tally import Tally
from schedulers.jit import Floats, Table

PacketSink = Callable[[pa.Table], None]
_AT_ONCE = 16_384  # a deep backlog is settled all together, and its temporaries would be large


class Recorder:
    """Its memory grows only with the packets that are still waiting.

    `sink`, if there is one, gets the `packet_figures` of the packets that are counted.
    """

    def __init__(
        self, scenario: Scenario, passes: Passes, alpha: float, sink: PacketSink | None
    ) -> None:
        self._scenario = scenario
        self._passes = passes
        self._alpha = alpha
        self._sink = sink
        self._tally = Tally(scenario, passes.channel.coherence_s)
        self._part_sums = np.zeros((len(scenario.all_users), len(LATENCY_PARTS)))
        self._link = LinkCounts(scenario)
        self._worst = WorstPackets()

    def add(self, packets: Table) -> None:
        """They are sorted by arrival, but may have arrived before those of an earlier call."""
        packets = self._tally.after_warm_up(packets)
        # A run without packets must still give the sink its columns.
        for start in range(0, max(1, len(packets)), _AT_ONCE):
            self._add(packets[start : start + _AT_ONCE])

    def _add(self, packets: Table) -> None:
        parts = latency_parts(self._scenario, packets)
        sinr_db = effective_sinr_db(self._scenario, packets)
        self._tally.add(packets)
        self._link.add(packets, sinr_db)
        self._worst.add(packets)
        add_delivered(packets, parts, self._part_sums)
        if self._sink:
            self._sink(packet_figures(self._scenario, packets, parts, sinr_db))

    def verdicts(self, remainder: Table, end: int) -> set[str]:
        """The users' verdicts if the run ended at `end`, with these packets still to be added.

        It leaves out those that would stay undecided however long the run.
        """
        tally = self._tally.if_ended(remainder, end)
        return Summary(self._scenario, tally, self._passes, self._alpha).open_verdicts()

    def finish(self, cells: Sequence[Cell], end: int) -> dict[str, pd.DataFrame]:
        self._tally.close(end)
        summary = Summary(self._scenario, self._tally, self._passes, self._alpha)
        rows = summary.rows
        cdf = cdf_table(summary, range(len(rows)))
        figures = {
            "user": np.arange(len(rows)),
            **summary.counts(),
            **summary.reliability(),
            **summary.verdicts(),
            **latency_columns(summary, cdf),
            **self._mean_parts(summary),
            **self._resources(summary, cells),
            "longest_loss_run": self._tally.longest_run,
            **summary.service(),
            **summary.scope(),
        }
        tables = {
            "cdf": cdf,
            "batches": summary.batch_table(),
            "queue": summary.queue_table(),
            "loss_runs": occupied(self._tally.run_counts, "length", "runs"),
            **self._link.tables(rows),
        }
        names = pd.Index(rows.names, dtype="str")
        is_group = np.isin(range(len(rows)), rows.groups)
        # Where a group has a user's name, as an entry without a count does, that means the user.
        has_own_name = is_group & ~names.duplicated() & (names != CELL_ROW)
        frames = {
            "summary": data_frame(figures, names, ~is_group, "user").copy(),
            "groups": data_frame(figures, names, is_group, "group").copy(),
            "worst_packets": packet_rows(self._scenario, self._worst.packets()).to_pandas(),
        }
        for name, columns in tables.items():
            frames[name] = data_frame(columns, names, ~is_group, "user")
            frames[f"group_{name}"] = data_frame(columns, names, has_own_name, "group")
        return frames

    def _mean_parts(self, summary: Summary) -> Columns:
        sums_s = summary.rows.pooled(self._part_sums).T * summary.step_s
        means_s = ratio(sums_s, summary.total[:, DELIVERED])
        return dict(zip(LATENCY_PARTS, means_s, strict=True))

    def _resources(self, summary: Summary, cells: Sequence[Cell]) -> Columns:
        throughput_bits, power_w, busy_frames = _spent(cells, summary.rows)
        elements = self._scenario.cell.subcarriers * self._scenario.cell.slots_per_frame
        starts, ends = summary.traffic_spans()
        return {
            "throughput_bps_hz": ratio(throughput_bits, elements * busy_frames),
            "goodput_bps": summary.goodput_bps(starts, ends),
            "power_w": ratio(power_w, summary.active_frames(starts, ends)),
            **self._utilisation(summary, cells),
            "frames": np.full(len(summary.rows), summary.frames),
        }

    def _utilisation(self, summary: Summary, cells: Sequence[Cell]) -> Columns:
        """Each row's share of the data elements and of the CCEs, in the cells that it is in."""
        scenario, rows = self._scenario, summary.rows
        timing = scenario.timing
        elements, cces = np.zeros((2, len(rows.users)))
        own_cells = np.zeros(len(rows))
        for cell in cells:
            elements[cell.user_ids] = cell.state.users["elements"]
            cces[cell.user_ids] = cell.state.users["cces"]
            own_cells[np.unique(rows.of_user[cell.user_ids])] += 1
        patterns, rest = divmod(summary.frames, len(timing.downlink_slots))
        slots = np.roll(timing.downlink_slots, -scenario.warmup_frames)
        repeats = patterns + (np.arange(len(slots)) < rest)
        all_elements = float(repeats @ slots) * scenario.cell.grant_units
        all_cces = float(repeats @ (slots > 0)) * (scenario.control_cces or 0)
        return {
            "utilisation": ratio(rows.pooled(elements), own_cells * all_elements),
            "control_utilisation": ratio(rows.pooled(cces), own_cells * all_cces),
        }


def _spent(cells: Sequence[Cell], rows: Rows) -> tuple[Floats, Floats, Floats]:
    """Each row's throughput and power, and the busy frames of the cells that its users are in."""
    throughput_bits, power_w = np.zeros((2, len(rows.users)))
    busy_frames = np.zeros(len(rows))
    for cell in cells:
        throughput_bits[cell.user_ids] = cell.state.users["throughput_bits"]
        power_w[cell.user_ids] = cell.state.users["power_w"]
        busy_frames[np.unique(rows.of_user[cell.user_ids])] += cell.state.totals["busy_frames"]
    power_w = rows.pooled(power_w)
    power_w[-1] = sum(cell.state.totals["spent_w"] for cell in cells)
    return rows.pooled(throughput_bits), power_w, busy_frames
