"""What estimates add to a page, their own or a run's: causes, method and the typical loss."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from netsim.report import formatting, tables, typical_loss
from netsim.report.markup import WHOLE_IN, Entry, Picture, Table, picture
from netsim.storage.estimate import EstimateData, TypicalLoss


class Example(NamedTuple):
    scheduler: str
    text: str
    is_bound: bool
    caption: str
    picture: Picture


def estimate_sections(estimates: Sequence[EstimateData]) -> dict[str, Any]:
    """Call it in `page_style`."""
    causes = dict.fromkeys(cause for one in estimates for cause in one.causes["cause"])
    titles = (formatting.in_words(cause).capitalize() for cause in causes)
    header = ["Scheduler", "Method", "Loss", *titles, "Never seen"]
    return {
        "estimates": estimates,
        "causes": Table(header, list(map(_causes, estimates)), names=2),
        "has_control_causes": "blocked" in causes,
        "examples": [_example(one, one.typical) for one in estimates if one.typical],
    }


def _causes(estimate: EstimateData) -> list[str | Entry]:
    cell = estimate.summary.iloc[-1]
    return [
        estimate.scheduler,
        formatting.method(cell),
        tables.estimated_loss(cell),
        *formatting.loss_by_cause(cell, estimate.causes).values(),
        formatting.below(estimate.unseen),
    ]


def _example(estimate: EstimateData, typical: TypicalLoss) -> Example:
    draw = partial(typical_loss.plot_example, typical)
    description = f"A loss under {estimate.scheduler}"
    return Example(
        estimate.scheduler,
        typical.text,
        formatting.is_bound(estimate.summary.iloc[-1]),
        typical_loss.caption(typical),
        picture(draw, description, WHOLE_IN, typical_loss.height_in(typical)),
    )
