"""The [broadband] table: how full-buffer users share the cell with URLLC."""

from typing import Annotated, Literal

from pydantic import Field

from netsim.scenario.radio import Cell
from netsim.scenario.section import AnyCase, Section


class BroadbandSettings(Section):
    """Keys for another way of sharing are ignored, so that one scenario serves for all ways."""

    sharing: Annotated[Literal["dynamic", "slice", "puncturing"], AnyCase] = "dynamic"
    slice_share: float = Field(0.5, gt=0, lt=1)
    preemption_indication: bool = True
    urllc_margin_db: float | None = Field(None, ge=0, le=200)
    outer_loop: bool = True
    mcs_table: int | None = Field(None, ge=1, le=3)

    def felt_by_urllc(self) -> "BroadbandSettings":
        """Only the keys that affect URLLC, for which puncturing is the same as dynamic sharing."""
        if self.sharing == "slice":
            return BroadbandSettings(sharing="slice", slice_share=self.slice_share)
        return BroadbandSettings(urllc_margin_db=self.urllc_margin_db)

    def slice_units(self, cell: Cell) -> int:
        """The grant units at the top of the band that URLLC may not use."""
        return int(self.slice_share * cell.grant_units + 0.5) if self.sharing == "slice" else 0
