"""The [control] table."""

from typing import Annotated, Literal

from pydantic import Field

from netsim.scenario.section import AnyCase, Section

Chance = Annotated[float, Field(ge=0, le=1)]


class ControlSettings(Section):
    """The PDCCH and the HARQ feedback. Each probability that is given replaces a link model."""

    model: Annotated[Literal["nr", "ideal"], AnyCase] = "nr"
    symbols: int = Field(1, ge=0, le=3)
    pdcch_error: Chance | None = None
    nack_to_ack: Chance | None = None
    dtx_to_ack: Chance | None = None
    missed_ack: Chance | None = None


def in_force(control: ControlSettings | None) -> ControlSettings | None:
    """None where control is free, unlimited and never wrong."""
    return control if control and control.model == "nr" else None
