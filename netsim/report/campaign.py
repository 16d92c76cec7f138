"""The page of a campaign."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from netsim.report import canvas, formatting, tables
from netsim.report.broadband import plot_sharing
from netsim.report.markup import (
    PAGE,
    WHOLE_IN,
    Entry,
    Picture,
    Table,
    page_style,
    picture,
    settings,
    write_page,
)
from netsim.report.sweep import key_text, plot_sweep, swept_keys, unit_of, with_plain_keys
from netsim.scenario.schema import CELL_ROW
from netsim.statistics.replications import combine
from netsim.storage.files import writing_to
from netsim.storage.layout import SHARING

_MOST_ROWS = 500


def write_campaign_report(table: pd.DataFrame, manifest: dict[str, Any], folder: Path) -> Path:
    """Write a sweep's report.html, and plots/METRIC.png for each of the manifest's metrics."""
    content = campaign_content(table, manifest, manifest["metrics"], plots_in(folder))
    if SHARING in manifest["grid"] and content["pictures"]:
        with page_style():
            png = folder / "plots" / f"{SHARING}.png"
            words = "Goodput against URLLC's loss"
            sharing = picture(partial(plot_sharing, table), words, WHOLE_IN, 4, png)
        content["pictures"].insert(1, sharing)
    grid = list(settings(manifest["grid"]))
    return write_page(folder / PAGE, "campaign.html", **content, grid=grid)


def campaign_content(
    table: pd.DataFrame, manifest: dict[str, Any], metrics: list[str], plots: Path | None
) -> dict[str, Any]:
    """What the pages of a sweep and of a capacity search share."""
    keys = [*swept_keys(table), "scheduler"]
    runs = with_plain_keys(table[table["user"] == CELL_ROW])
    done = runs[runs["status"] == "done"]
    failed = runs[runs["status"] == "failed"]
    metrics = [name for name in metrics if name in table and len(done)]
    with page_style():
        pictures = [_picture(runs, name, plots) for name in metrics]
    return {
        "manifest": manifest,
        "description": canvas.label(manifest["scenario"]["description"], 1000),
        "counts": {"all": len(runs), "done": len(done), "failed": len(failed)},
        "pictures": pictures,
        "points": _points(done, keys, metrics) if len(done) else None,
        "point_count": len(done.drop_duplicates(keys)),
        "failures": _failures(failed, [*keys, "replication"]),
        "provenance": tables.provenance(manifest),
    }


def plots_in(folder: Path) -> Path:
    with writing_to(plots := folder / "plots"):
        plots.mkdir(exist_ok=True)
    return plots


def _picture(runs: pd.DataFrame, metric: str, plots: Path | None) -> Picture:
    # A metric's name comes from a file, and must not lead out of the folder.
    png = plots / f"{metric}.png" if plots and metric.isidentifier() else None
    return picture(partial(plot_sweep, runs, metric), unit_of(metric)[0], WHOLE_IN, 4, png)


def _points(done: pd.DataFrame, keys: list[str], metrics: list[str]) -> Table:
    points = done[keys].drop_duplicates().head(_MOST_ROWS)
    done = done.merge(points)
    verdicts = done.groupby(keys, sort=False)["verdict"].agg(list)
    is_estimated = formatting.is_estimated(done)
    columns = []
    for metric in metrics:
        combined = points.merge(combine(done, metric, keys), how="left")
        columns.append([_entry(row, metric, is_estimated) for row in combined.to_dict("records")])
    rows: list[list[Any]] = [
        [*map(key_text, labels), _verdict(words), *entries]
        for labels, words, *entries in zip(
            points.itertuples(index=False), verdicts, *columns, strict=True
        )
    ]
    header = [*keys, "Verdict", *(unit_of(name)[0] for name in metrics)]
    return Table(header, rows, len(keys) + 1, notes=formatting.verdict_notes(done))


def _verdict(words: list[str]) -> Entry:
    """The worst of the replications' verdicts."""
    seen = [word for word in ("missed", "undecided", "met") if word in words]
    note = ", ".join(f"{words.count(word)} {word}" for word in seen) if len(words) > 1 else ""
    return Entry(note=note, badge=seen[0])


def _entry(row: dict[Any, Any], metric: str, is_estimated: bool) -> Entry:
    if math.isnan(row["value"]):
        return Entry("-")
    value, low, high = (_number(row[name], metric) for name in ("value", "low", "high"))
    if row["is_bound"] and is_estimated:
        return Entry(formatting.below(row["high"]), "only a bound")
    if row["is_bound"]:
        return Entry(f"< {high}" if metric == "loss" else f"> {low}", "none seen")
    return Entry(value, "" if math.isnan(row["low"]) else f"{low} to {high}")


def _number(value: float, metric: str) -> str:
    if metric == "loss":
        return f"{value:.2e}" if value else "0"
    if metric in ("reliability", "availability") and 0 < 1 - value < 0.01:
        return f"{value:.{2 - math.floor(math.log10(1 - value))}f}"
    value *= unit_of(metric)[1]
    if math.isinf(value):
        return "lost"
    return f"{value:,.0f}" if value >= 1e3 else f"{value:.4g}"


def _failures(failed: pd.DataFrame, keys: list[str]) -> Table:
    rows = [
        [*map(key_text, labels), canvas.label(error, 1000)]
        for *labels, error in failed[[*keys, "error"]].head(_MOST_ROWS).itertuples(index=False)
    ]
    return Table([*keys, "Error"], rows, len(keys) + 1)
