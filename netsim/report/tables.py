"""The tables of a run's page, as words."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any

from netsim.report import formatting
from netsim.report.differences import METRICS, differences
from netsim.report.formatting import Row
from netsim.report.markup import Entry, Table, settings
from netsim.report.radio import spent_power
from netsim.report.selection import MOST_USERS, Listing, cell_of, control_of, shown_utilisations
from netsim.scenario.schema import CELL_ROW
from netsim.statistics.audit import describe_audit
from netsim.storage.run import RunData

_PERCENTILES = {"Median": "p50", "p99": "p99", "p99.9": "p999"}
_MOST_SETTINGS = 200
_MOST_WIDE_COLUMNS = 4


def overview(result: RunData) -> Table:
    """A row for each scheduler."""
    rows = []
    for run in result.manifest["runs"]:
        summary = result.summary[result.summary["scheduler"] == run["scheduler"]]
        *users, cell = summary.to_dict("records")
        rows.append(
            [
                run["scheduler"],
                joint_verdict(users, cell),
                Entry(f"{cell['packets']:,}", f"{run['frames']:,} frames"),
                *_quality(cell),
                _figure(cell["goodput_bps"] / 1e3, ",.1f", "kbit/s"),
                spent_power(cell_of(result), cell["power_w"]),
            ]
        )
    header = ["Scheduler", "Verdict", "Packets", "Reliability", "Loss", *_PERCENTILES]
    return Table([*header, "Goodput", "Power"], rows, names=2)


def joint_verdict(users: Sequence[Row], cell: Row) -> Entry:
    counts = sorted(Counter(user["verdict"] for user in formatting.with_targets(users)).items())
    lines = (f"{formatting.count(count, 'user')} {word}" for word, count in counts)
    return Entry(badge=cell["verdict"], note="\n".join(lines))


def verdicts(result: RunData, users: Sequence[str]) -> Table:
    def verdict(row: Row) -> Entry:
        more = formatting.to_decide(row)
        if not formatting.is_estimated(row):
            return Entry(formatting.judged_figures(row), more, row["verdict"])
        entry = estimated_verdict(row)
        phases = formatting.worst_phases(row)
        lines = [entry.note, more and f"{more} to decide", phases and f"worst phases: {phases}"]
        return entry._replace(note="\n".join(filter(None, lines)))

    def requirement(row: Row) -> list[str]:
        return [f"{row['deadline_s'] * 1e3:.4g} ms", formatting.targets(row)]

    summary = result.summary
    target = "Target" if formatting.is_judged_by_availability(summary).any() else "Loss target"
    table = _by_user(result, users, ["Deadline", target], requirement, verdict)
    notes = formatting.estimate_notes(summary) if formatting.is_estimated(summary) else []
    table.notes = notes + formatting.verdict_notes(summary)
    return table


def estimated_loss(row: Row) -> Entry:
    return Entry(formatting.loss(row), formatting.loss_interval(row).strip("-"))


def estimated_verdict(row: Row) -> Entry:
    return Entry(formatting.judged_figures(row), formatting.judged_intervals(row), row["verdict"])


def _availability(row: Row, note: str) -> Entry:
    """With its target and verdict, unless an earlier release stored it."""
    if math.isnan(row["availability_target"]):
        return Entry(formatting.availability(row), note)
    lines = [f"target: {formatting.availability_target(row)}", note]
    return Entry(formatting.availability(row), "\n".join(lines), row["availability_verdict"])


def service(result: RunData, most_users: int) -> Table:
    """An estimate's availability and MTBF, for the least available users with a survival time."""
    listing = Listing(result)
    rows: list[list[str | Entry]] = [
        [
            row["label"],
            row["scheduler"],
            _availability(row, formatting.availability_interval(row).strip("-")),
            Entry(formatting.mtbf(row), formatting.mtbf_interval(row).strip("-")),
        ]
        for row in listing.rows(listing.least_available(most_users))
    ]
    return Table(["User", "Scheduler", "Availability", "Mean time between failures"], rows, 2)


def availability(result: RunData, users: Sequence[str], survival_ms: Mapping[str, float]) -> Table:
    """As counted."""

    def outages(row: Row) -> Entry:
        if math.isnan(row["availability"]):
            return Entry("-")
        note = f"outages: {row['outages']:,.0f}\nlongest run: {row['longest_loss_run']:,}"
        return _availability(row, note)

    def survival(row: Row) -> list[str]:
        return [f"{survival_ms[row['user']]:.4g} ms"]

    return _by_user(result, users, ["Survival time"], survival, outages)


def details(result: RunData, scheduler: str, users: Sequence[str]) -> Table:
    summary = result.summary
    has_control = bool(control_of(result))

    def counts(row: Row) -> dict[str, int]:
        lost = formatting.counts_by_cause(row, has_control)
        return {"packets": row["packets"], **lost, "pending": row["pending"]}

    shown = summary[(summary["scheduler"] == scheduler) & summary["user"].isin([*users, CELL_ROW])]
    rows = [
        [row["user"], *(f"{count:,}" for count in counts(row).values()), *_quality(row)]
        for row in shown.to_dict("records")
    ]
    counted = map(str.capitalize, counts(shown.iloc[-1]))
    loss = "Estimated loss" if result.estimates else "Loss"
    return Table(["User", *counted, "Reliability", loss, *_PERCENTILES], rows)


def paired(result: RunData, users: Sequence[str]) -> Table:
    table = differences(result, result.schedulers[0], users)
    rows: dict[tuple[str, str], list[str | Entry]] = {}
    metrics = compared_metrics(result)
    for row in table[table["metric"].isin(metrics)].to_dict("records"):
        names = row["scheduler"], row["user"]
        rows.setdefault(names, list(names)).append(_difference(row))
    return Table(["Scheduler", "User", *(METRICS[m][0] for m in metrics)], [*rows.values()], 2)


def compared_metrics(result: RunData) -> list[str]:
    """A difference of counted losses could contradict the estimates."""
    return [name for name in METRICS if name != "loss" or not result.estimates]


def effort(result: RunData) -> Table:
    """What each scheduler achieved by the paper's metric, what it cost, and what it counted."""
    rows = []
    cells = result.summary[result.summary["user"] == CELL_ROW].to_dict("records")
    used = shown_utilisations(result)
    for run, cell in zip(result.manifest["runs"], cells, strict=True):
        counters = islice(settings(run["counters"]), _MOST_SETTINGS)
        rows.append(
            [
                run["scheduler"],
                "; ".join(formatting.counter(pair, run["busy_frames"]) for pair in counters),
                f"{run['busy_frames']:,}",
                *(formatting.utilisations(cell).get(name, "-") for name in used),
                _figure(cell["throughput_bps_hz"], ".3f", "bit/s/Hz"),
                formatting.duration(run["scheduler_s_per_frame"]) if run["busy_frames"] else "-",
            ]
        )
    counted = "Counters" if any(row[1] for row in rows) else ""
    header = ["Scheduler", counted, "Busy frames", *used, "Throughput (paper)", "Time per frame"]
    return Table(header, rows, names=2)


def audit(result: RunData) -> Table:
    frames = result.tables["audit"].groupby("scheduler", sort=False)
    rows = [[str(name), describe_audit(table)] for name, table in frames]
    return Table(["Scheduler", "Audit"], rows, names=2)


def provenance(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario, the digests of its files and the packages' versions."""
    scenario = dict(manifest["scenario"])
    users = [
        [
            user["name"],
            ", ".join(f"{key}={value}" for key, value in settings(user | {"name": None})),
        ]
        for user in scenario.pop("users")[:MOST_USERS]
    ]
    scenario.pop("description", None)
    files = [[path, digest] for path, digest in manifest["inputs"].items()][:MOST_USERS]
    return {
        "settings": list(islice(settings(scenario), _MOST_SETTINGS)),
        "users": Table(["Users", "Settings"], users, names=2),
        "users_left_out": len(manifest["scenario"]["users"]) - len(users),
        "files": Table(["File", "SHA-256"], files, names=2),
        "versions": ", ".join(f"{name} {number}" for name, number in manifest["versions"].items()),
    }


def _by_user(
    result: RunData,
    users: Sequence[str],
    header: list[str],
    describe: Callable[[Row], list[str]],
    entry_of: Callable[[Row], Entry],
) -> Table:
    """A row for each user or group, and a column for each scheduler."""
    rows: dict[str, list[str | Entry]] = {}
    for row in Listing(result).rows(users):
        rows.setdefault(row["user"], [row["label"], *describe(row)]).append(entry_of(row))
    is_dense = len(result.schedulers) > _MOST_WIDE_COLUMNS
    return Table(["User", *header, *result.schedulers], list(rows.values()), is_dense=is_dense)


def _quality(row: Row) -> list[str | Entry]:
    """An estimate shows the interval of its loss, since that of its reliability is all nines."""
    percentiles = [formatting.latency(row[f"latency_{name}_s"]) for name in _PERCENTILES.values()]
    if formatting.is_estimated(row):
        return [formatting.reliability(row), estimated_loss(row), *percentiles]
    reliability = Entry(formatting.reliability(row), formatting.reliability_interval(row))
    return [reliability, formatting.loss(row), *percentiles]


def _difference(row: Row) -> Entry:
    if math.isnan(row["difference"]):
        return Entry("-")
    scale = METRICS[row["metric"]][1]
    value, low, high = (
        f"{row[name] * scale:+.3g}" if row[name] else "0" for name in ("difference", "low", "high")
    )
    badge = "unresolved"
    if row["high"] < 0:
        badge = "lower"
    elif row["low"] > 0:
        badge = "higher"
    return Entry(value, f"{low} to {high}", badge)


def _figure(value: float, form: str, unit: str) -> str:
    return "-" if math.isnan(value) else f"{value:{form}} {unit}"
