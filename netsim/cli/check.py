"""`netsim check`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from netsim.testing.check import Row

Plugin = Annotated[str, typer.Argument(help="A scheduler's name, file.py:Class or module:Class.")]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", metavar="KEY=VALUE", help="An option for its class; repeatable."),
]


def check(scheduler: Plugin, options: Options = None) -> None:
    """Try a scheduler on awkward frames, and say how to mend what fails."""
    from netsim.cli.table import print_table
    from netsim.testing.cases import cases
    from netsim.testing.check import examine, explain

    report = examine(scheduler, parse_options(options), cases())
    header = ["Case", "Result", "Sent", "Error/target", "Below bound", "Time"]
    print_table(header, [_cells(row) for row in report.rows])
    print("The bound is on weighted throughput, in frames where every demand is met.\n")
    print(explain(report, scheduler, [f"--option={option}" for option in options or []]))
    if report.failures:
        raise typer.Exit(1)


def parse_options(words: list[str] | None) -> dict[str, Any]:
    from netsim.scenario.overrides import parse_settings

    return parse_settings(words, "--option", "window_frames=10")


def _cells(row: "Row") -> list[str]:
    from netsim.report.formatting import duration

    ratio = "< 0.01" if row.error_ratio < 0.01 else f"{row.error_ratio:.3g}"
    figures = [
        (row.sent_share, "all" if row.sent_share == 1 else f"{min(row.sent_share, 0.99):.0%}"),
        (row.error_ratio, ratio),
        (0, "infeasible") if row.infeasible else (row.gap, f"{row.gap:.2%}"),
        (row.time_s, duration(row.time_s)),
    ]
    return [row.case, row.result, *("-" if math.isnan(value) else text for value, text in figures)]
