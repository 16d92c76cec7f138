"""Figures as words, for the terminal and the report. None of them ever reads as a bare 100%."""

import math
from collections.abc import Callable, Iterable, Iterator
from decimal import ROUND_CEILING, Context
from itertools import islice
from typing import Any

import numpy as np

from netsim.engine.records import CONTROL_CAUSES
from netsim.scenario.schema import CELL_ROW
from netsim.statistics import intervals
from netsim.statistics.drops import LEAST_DROPS

Row = Any  # one row of a summary, as a mapping or a Series
CAUSES = ("undecoded", "expired", "overflow", *CONTROL_CAUSES)
# Each column of the mean latency in words, and the columns that are parts of it.
_LATENCY_PARTS = {
    "tick_wait_s": ("wait for a frame", ["downlink_wait_s"]),
    "downlink_wait_s": ("wait for the downlink", []),
    "queueing_s": ("queueing", ["blocked_s"]),
    "blocked_s": ("wait for the PDCCH", []),
    "air_s": ("on the air", []),
    "retransmission_s": ("retransmission", ["missed_grant_s", "reordering_s"]),
    "missed_grant_s": ("missed grants", []),
    "reordering_s": ("reordering", []),
    "processing_s": ("processing", []),
}
_UTILISATIONS = {"utilisation": "Data utilisation", "control_utilisation": "Control utilisation"}
SHARES = ("Drops", "Users judged", "Met", "95% interval", "Undecided", "Missed")
_MOST_NOTES_OF_A_KIND = 3
_UNITS_S = {"years": 365.25 * 86_400, "days": 86_400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3}
_NEARLY_ONE = 1 - 1e-12
_LIMITS = {
    "": ("loss", "availability"),
    "low": ("loss_low", "availability_high"),
    "high": ("loss_high", "availability_low"),
}


def is_bound(rows: Row) -> Any:
    """For one row, or for each row of a table."""
    return intervals.is_bound(rows["loss"], rows["loss_high"], rows.get("unseen", 0))


def is_estimated(rows: Row) -> bool:
    return "unseen" in rows


def with_targets(users: Iterable[Row]) -> list[Row]:
    """All users but those with a full buffer."""
    return [user for user in users if user["verdict"] != intervals.NO_VERDICT]


def is_judged_by_availability(rows: Row) -> Any:
    """Whether `verdict` follows the availability; for one row, or for each row of a table."""
    return (rows["judged_by"] == "availability") | (rows["judged_by"] == "loss and availability")


def excess(rows: Row, limit: str = "") -> Any:
    """The loss or the downtime over its target, whichever is more, of those that `verdict` follows.

    With a `limit`, "low" or "high", it is at that end of their intervals.
    """
    of_loss, of_availability = _LIMITS[limit]
    by_loss = rows[of_loss] / rows["loss_target"]
    if not np.any(is_judged := is_judged_by_availability(rows)):
        return by_loss
    by_downtime = (1 - rows[of_availability]) / (1 - rows["availability_target"])
    return np.fmax(by_loss, np.where(is_judged, by_downtime, np.nan))


def _judged(row: Row, of_loss: str, of_availability: Callable[[Row], str]) -> str:
    """The words for whichever of the two its verdict follows."""
    if not is_judged_by_availability(row):
        return of_loss
    up = f"{of_availability(row)} up"
    return up if math.isnan(row["loss_target"]) else f"{of_loss}, {up}"


def targets(row: Row) -> str:
    return _judged(row, f"{row['loss_target']:g}", availability_target)


def judged_figures(row: Row) -> str:
    """What its `targets` are held against."""
    return _judged(row, loss(row), availability)


def judged_intervals(row: Row) -> str:
    """Those of its `judged_figures`."""
    shown = [] if math.isnan(row["loss_target"]) else [loss_interval(row)]
    if is_judged_by_availability(row):
        shown.append(availability_interval(row))
    return ", ".join(words for words in shown if words != "-")


def below(limit: float) -> str:
    """Rounded up, so that it stays true."""
    return f"below {float(Context(3, ROUND_CEILING).create_decimal(f'{limit:.12e}')):.2e}"


def count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def percent(share: float, rounding: Callable[[float], int] = math.floor) -> str:
    """With enough digits to show three of the shortfall from 1, rounded down by default."""
    if math.isnan(share):
        return "-"
    decimals = min(12, max(1, -math.floor(math.log10(max(1 - share, 1e-15)))))
    scale = 10**decimals
    return f"{rounding(round(share * 100 * scale, 4)) / scale:.{decimals}f}%"


def reliability(row: Row) -> str:
    """With no loss seen, only a lower bound is known."""
    if math.isnan(row["reliability"]):
        return "no packets"
    return f"> {percent(row['reliability_low'])}" if is_bound(row) else percent(row["reliability"])


def reliability_interval(row: Row) -> str:
    if math.isnan(row["reliability"]):
        return "-"
    if not row["loss"]:
        return "no loss seen"
    return _percent_interval(row["reliability_low"], row["reliability_high"])


def _percent_interval(low: float, high: float) -> str:
    upper = percent(high, math.ceil) if high < _NEARLY_ONE else "nearly 1"
    return f"{percent(low).removesuffix('%')} to {upper}"


def loss(row: Row) -> str:
    if math.isnan(row["loss"]):
        return "-"
    if not is_bound(row):
        return f"{row['loss']:.2e}"
    return below(row["loss_high"]) if is_estimated(row) else f"< {row['loss_high']:.2e}"


def loss_interval(row: Row) -> str:
    """An estimate's interval. A bound shows its lower limit only if that misses the target."""
    if math.isnan(row["loss"]):
        return "-"
    if not is_bound(row):
        return f"{row['loss_low']:.2e} to {row['loss_high']:.2e}"
    is_missed = row["loss_low"] > row["loss_target"]
    return f"at least {row['loss_low']:.2e}" if is_missed else "only a bound"


def loss_by_cause(cell: Row, causes: Any) -> dict[str, str]:
    """The cell's loss by cause, from an estimate's table of causes. A bound is not split."""
    rows = causes[causes["user"] == cell["user"]].to_dict("records")
    return {in_words(row["cause"]): "-" if is_bound(cell) else loss(row) for row in rows}


def counts_by_cause(row: Row, has_control: bool) -> dict[str, int]:
    """Each lost packet counts once, whereas a summary's outcomes include the control causes."""
    counts = {cause: row[cause] for cause in CAUSES if has_control or cause not in CONTROL_CAUSES}
    for cause, outcome in CONTROL_CAUSES.items():
        counts[outcome] -= counts.get(cause, 0)
    return {in_words(cause): number for cause, number in counts.items()}


def latency_split_s(row: Row) -> dict[str, float]:
    """A packet's or a mean latency in parts that add up to it. One that is not known is 0."""
    known_s = {column: float(np.nan_to_num(row[column])) for column in _LATENCY_PARTS}
    return {
        words: round(known_s[column] - sum(known_s[part] for part in parts), 15)  # of round-off
        for column, (words, parts) in _LATENCY_PARTS.items()
    }


def utilisations(row: Row) -> dict[str, str]:
    """Those that it has."""
    return {
        words: f"{100 * row[column]:.3g}%"
        for column, words in _UTILISATIONS.items()
        if not math.isnan(row[column])
    }


def counter(entry: tuple[str, Any], busy_frames: int) -> str:
    """One of a run's counters, given its key and its value."""
    key, value = entry
    if key == "frames_fitted_to_nr_grants":
        return f"grid fitted to NR's grants in {int(value):,} of {count(busy_frames, 'busy frame')}"
    return f"{in_words(key)} {value}"


def in_words(name: str) -> str:
    return name.replace("_", " ")


def method(row: Row) -> str:
    if row["method"] == "sampled":
        return f"sampled, {row['windows']:,.0f} stretches"
    return str(row["method"] or "-")


def latency(latency_s: float) -> str:
    """A percentile is NaN if the run is too short for it, and infinite if it falls on a loss."""
    if math.isnan(latency_s):
        return "too few packets"
    return "lost" if math.isinf(latency_s) else f"{latency_s * 1e3:.3f} ms"


def verdict(row: Row) -> str:
    more = to_decide(row)
    return f"{row['verdict']} ({more})" if more else str(row["verdict"])


def to_decide(row: Row) -> str:
    """What more an undecided verdict needs, if that is known: CPU time, or frames of a count."""
    more = row["more_s" if is_estimated(row) else "more_frames"]
    if row["verdict"] != "undecided" or not math.isfinite(more):
        return ""
    if is_estimated(row):
        return f"+{_budget(more)}"
    return f"+{more:.2g} frames".replace("e+0", "e").replace("e+", "e")


def _budget(time_s: float) -> str:
    """Rounded up to two digits, and always in seconds, as `--budget` takes them."""
    rounded_s = float(Context(2, ROUND_CEILING).create_decimal(math.ceil(time_s)))
    return f"{rounded_s:,.0f} s" if rounded_s < 1e6 else f"{rounded_s:.1e} s"


def worst_phases(row: Row) -> str:
    """Of an estimate that averages over a user's offsets, if its loss has a value and a target."""
    if not row["worst_phases"] or is_bound(row) or math.isnan(row["loss_target"]):
        return ""
    return f"{row['worst_phases_loss']:.1e} at {row['worst_phases']}"


def estimate_notes(summary: Any) -> list[str]:
    """For a table that shows each user's `to_decide` and `worst_phases`, before `verdict_notes`."""
    users = summary[summary["user"] != CELL_ROW]
    notes = []
    if any(map(worst_phases, users.to_dict("records"))):
        notes.append(
            "A loss with worst phases is the mean over all offsets of its traffic. Those phases "
            "are the times of arrival, within the TDD pattern or the frame, at which it is "
            "highest. If the traffic is synchronised with the cell, give its offset_ms."
        )
    if users["more_s"][users["verdict"] == "undecided"].isna().any():
        notes.append("To narrow what is undecided, give netsim estimate more --replications.")
    return notes


def verdict_notes(table: Any) -> list[str]:
    """What the verdicts in a table have not seen."""
    if "verdict" not in table:  # no point of a campaign has finished
        return []
    notes = []
    if (share := table["pass_share"].min()) < 1:
        notes.append(
            f"The figures cover as little as {math.floor(100 * share)}% of one pass through the "
            "traces, recording or periodic pattern, so the verdicts allow for any loss in the rest."
        )
    # A coverage has no such column, as its drops average over those draws.
    if "drawn_once" in table and (draws := max(table["drawn_once"].dropna(), key=len, default="")):
        notes.append(
            f"A verdict holds for its own seed's {draws}, and another seed may give another. "
            "The mean over them needs many replications."
        )
    return [*notes, *_phase_notes(table), *_recording_notes(table), *_budget_notes(table)]


def _budget_notes(table: Any) -> Iterator[str]:
    """A cell's `more_s` is that of all its users, and so infinite if that of one is."""
    if "more_s" not in table:
        return
    more_s = table["more_s"][table["verdict"] == "undecided"]
    if len(finite_s := more_s[more_s < math.inf]):
        yield (
            f"To decide what is undecided, an estimate needs up to about {_budget(finite_s.max())} "
            "more of CPU time. Raise --budget (budget_s in Python) by that much."
        )
    if (more_s == math.inf).any():
        yield "Some verdicts would stay undecided with any budget."


def can_be_narrowed(table: Any) -> bool:
    """Whether more work would help an undecided user, whose recording and phase must allow it."""
    users = table[(table["verdict"] == "undecided") & (table["user"] != CELL_ROW)]
    fades = users["recorded_fades"]
    is_stuck = intervals.is_stuck(users["loss_target"], users["worst_phase_loss"], fades)
    is_stuck |= is_judged_by_availability(users) & _is_availability_stuck(users)
    return not is_stuck.all()


def availability_can_be_narrowed(table: Any) -> bool:
    users = table[(table["availability_verdict"] == "undecided") & (table["user"] != CELL_ROW)]
    return not _is_availability_stuck(users).all()


def _is_availability_stuck(users: Any) -> Any:
    limits = 1 - users["availability_target"]
    return intervals.is_stuck(limits, users["worst_phase_downtime"], users["recorded_fades"])


def _phase_notes(table: Any) -> Iterator[str]:
    if len(phases_s := table["phase_s"].dropna()):
        offsets_ms = {f"{phase_s * 1e3:.4g}" for phase_s in phases_s.round(7)}
        value = f", {offsets_ms.pop()} ms" if len(offsets_ms) == 1 else ""
        yield (
            "Traffic without an offset_ms may have any phase to the TDD pattern, so it is given "
            f"the worst offset{value}. If it is synchronised with the cell, give its offset_ms."
        )
    at_risk = table[table["worst_phase_loss"] > 0].drop_duplicates(["lost_phases", "user"])
    for phases, users in islice(
        at_risk.groupby("lost_phases", sort=False)["user"], _MOST_NOTES_OF_A_KIND
    ):
        names = users.iloc[0]
        if len(users) > 1:
            names += f" and {len(users) - 1:,} more"
        yield (
            f"Packets of {names} have no downlink slot before their deadline, and are all lost, "
            f"if their phase in the TDD pattern is {phases}."
        )
    may_go_down = table["worst_phase_downtime"] > 1 - table["availability_target"]
    if len(at_risk := table["user"][may_go_down]):
        yield (
            f"At some offsets those losses may take the service of {at_risk.iloc[0]} "
            "down for longer than its availability target allows, so that is not met without an "
            "offset_ms."
        )


def _recording_notes(table: Any) -> Iterator[str]:
    fades = table["recorded_fades"]
    if len(fewest := fades[fades < table["packets"]]):
        yield (
            f"The packets meet only {count(round(fewest.min()), 'independent fade')} of the "
            "recording, and the upper limits allow for worse ones. If it holds every "
            "channel that the users can have, set channel.exhaustive = true."
        )


def broadband(row: Row) -> str:
    goodput_bps = row["broadband_bps"]
    return "-" if math.isnan(goodput_bps) else f"{goodput_bps / 1e6:,.3f} Mbit/s"


def broadband_interval(row: Row) -> str:
    low, high = row["broadband_low_bps"] / 1e6, row["broadband_high_bps"] / 1e6
    return "-" if math.isnan(low) else f"{low:,.3f} to {high:,.3f}"


def fairness(row: Row) -> str:
    return "-" if math.isnan(row["fairness"]) else f"{row['fairness']:.3f}"


def power(power_w: float) -> str:
    return f"{10 * math.log10(power_w) + 30:.1f} dBm" if power_w > 0 else "none"


def duration(time_s: float) -> str:
    return f"{time_s * 1e6:.0f} us" if time_s < 1e-3 else f"{time_s * 1e3:,.1f} ms"


def availability(row: Row) -> str:
    """If no outage was seen, or they are too rare to have a value, only a lower bound is known."""
    if math.isnan(row["availability"]):
        return "-"
    if row["availability"] < _NEARLY_ONE:
        return percent(row["availability"])
    return f"> {percent(min(row['availability_low'], _NEARLY_ONE))}"


def availability_target(row: Row) -> str:
    return f"{100 * row['availability_target']:.14g}%"


def availability_interval(row: Row) -> str:
    if row["availability"] < _NEARLY_ONE:
        return _percent_interval(row["availability_low"], row["availability_high"])
    return "-" if math.isnan(row["availability"]) else "only a bound"


def mtbf(row: Row) -> str:
    if row["mtbf_s"] < math.inf:
        return _long_time(row["mtbf_s"])
    return "-" if math.isnan(row["mtbf_s"]) else f"> {_long_time(row['mtbf_low_s'])}"


def mtbf_interval(row: Row) -> str:
    if not math.isfinite(row["mtbf_s"]):
        return "-" if math.isnan(row["mtbf_s"]) else "only a bound"
    low = _long_time(row["mtbf_low_s"])
    high_s = row["mtbf_high_s"]
    return f"{low} to {_long_time(high_s)}" if high_s < math.inf else f"at least {low}"


def _long_time(time_s: float) -> str:
    """To three digits, in the largest unit that it fills."""
    unit = next((name for name, unit_s in _UNITS_S.items() if time_s >= unit_s), "ms")
    rounded = float(f"{time_s / _UNITS_S[unit]:.3g}")
    return f"{rounded:,g} {unit}"


def capacity(row: Row, template: str) -> list[str]:
    """A search's scheduler, and the values that were met, undecided and missed."""

    def shown(*names: str) -> str:
        known = dict.fromkeys(row[name] for name in names if not math.isnan(row[name]))
        return " to ".join(map(template.format, known)) or "none"

    undecided = shown("undecided_from", "undecided_to")
    return [row["scheduler"], shown("met"), undecided, shown("missed")]


def shares(row: Row) -> list[str]:
    """The columns `SHARES` for a hall's users. Each is rounded so that it does not flatter."""

    def shown(name: str, rounding: Callable[[float], int]) -> str:
        return f"{rounding(round(1000 * row[f'share_{name}'], 6)) / 10:g}%"

    counts = (f"{row[name]:,.0f}" for name in ("drops", "judged"))
    met, low = (shown(name, math.floor) for name in ("met", "low"))
    high, undecided, missed = (shown(name, math.ceil) for name in ("high", "undecided", "missed"))
    return [*counts, met, f"{low} to {high}", undecided, missed]


def coverage_notes(users: Any) -> list[str]:
    notes = verdict_notes(users)
    if users["drop"].nunique() < LEAST_DROPS:
        notes.append(
            f"With fewer than {LEAST_DROPS} drops the interval takes each cell's users to meet or "
            "miss together. More drops narrow it."
        )
    if (users["verdict"] == "undecided").any():
        is_counted = not users["unseen"].any()
        remedy = "count more frames, or estimate the losses" if is_counted else "raise --budget"
        notes.append(f"To decide more users, {remedy}.")
    if len(doubts := users["warning"][users["warning"].str.contains("disagree")]):
        notes.append(
            f"Some estimates are in doubt; see the column 'warning'. One: {doubts.iloc[0]}."
        )
    return notes
