"""The [layout] table: a hall, its sites and its clutter."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from netsim.scenario.section import Section
from schedulers.jit import Bools, Floats, Ints

MAX_SITES = 200
COUPLED = "coupled"
_GRID = [6, 3]
_DENSE = 0.4  # clutter is dense from this share of the floor, in TR 38.901 Table 7.2-4


def _load(given: Any) -> Any:
    if isinstance(given, str) and given.strip().lower() == COUPLED:
        return COUPLED
    if not isinstance(given, int | float) or not 0 <= given <= 1:
        raise ValueError(f'give a number from 0 to 1, or "{COUPLED}"')
    return given


def _listed(shape: str, *lengths: int) -> BeforeValidator:
    def check(given: Any) -> Any:
        given = given.tolist() if hasattr(given, "tolist") else given
        is_list = isinstance(given, list | tuple) and len(given) in lengths
        if not is_list or any(isinstance(item, bool | list | tuple) for item in given):
            raise ValueError(f"write it as {shape}")
        return given

    return BeforeValidator(check)


Height = Annotated[float, Field(ge=0, le=100)]
Length = Annotated[float, Field(gt=0, le=100_000)]
Position = Annotated[list[float], _listed("[x, y] or [x, y, height], in metres", 2, 3)]
Grid = Annotated[list[Annotated[int, Field(ge=1)]], _listed("[along x, along y]", 2)]


class LayoutSettings(Section):
    """The defaults are the InF-DH calibration hall of TR 38.901, Table 7.8-7."""

    hall_m: Annotated[list[Length], _listed("[length, width]", 2)] = Field([120, 60])
    sites: Grid | None = None
    site_positions_m: list[Position] | None = Field(None, min_length=1)
    site_height_m: Height = 8
    user_height_m: Height = 1.5
    clutter_density: float = Field(0.6, ge=0, lt=1)
    clutter_height_m: Height = 6
    clutter_size_m: Length = 2
    neighbour_load: Annotated[float | Literal["coupled"], BeforeValidator(_load)] = "coupled"

    @property
    def site_count(self) -> int:
        along_x, along_y = self.sites or _GRID
        return len(self.site_positions_m) if self.site_positions_m else along_x * along_y

    @property
    def sites_m(self) -> list[list[float]]:
        """Each site's x, y and height. A grid is numbered along x first."""
        length_m, width_m = self.hall_m
        along_x, along_y = self.sites or _GRID
        places = self.site_positions_m or [
            [(column + 0.5) * length_m / along_x, (row + 0.5) * width_m / along_y]
            for row in range(along_y)
            for column in range(along_x)
        ]
        return [[*place, self.site_height_m][:3] for place in places]

    @property
    def is_coupled(self) -> bool:
        return self.neighbour_load == COUPLED

    @property
    def path_loss(self) -> str:
        """The indoor-factory model that suits the clutter and the height of the sites."""
        is_high = max(height_m for *_, height_m in self.sites_m) > self.clutter_height_m
        clutter = "d" if self.clutter_density >= _DENSE else "s"
        return f"inf-{clutter}h" if is_high else f"inf-{clutter}l"

    def outside(self, position_m: list[float]) -> str:
        """Why a position is outside the hall, or "" if it is inside."""
        x_m, y_m, *height_m = position_m
        length_m, width_m = self.hall_m
        if not (0 <= x_m <= length_m and 0 <= y_m <= width_m):
            return (
                f"({x_m:g}, {y_m:g}) is outside the hall, which runs from (0, 0) to "
                f"({length_m:g}, {width_m:g}); give metres from that corner, or raise layout.hall_m"
            )
        if height_m and not 0 <= height_m[0] <= 100:
            return f"the height of {height_m[0]:g} m is outside the hall; give 0 to 100 m"
        return ""

    @model_validator(mode="after")
    def _sites_fit(self) -> Self:
        if self.sites and self.site_positions_m:
            raise ValueError("give only one of sites and site_positions_m")
        if self.site_count > MAX_SITES:
            raise ValueError(
                f"{self.site_count:,} sites are above the limit of {MAX_SITES}; "
                "lower sites, or simulate a part of the hall"
            )
        for place, position_m in enumerate(self.site_positions_m or ()):
            if problem := self.outside(position_m):
                raise ValueError(f"site_positions_m[{place}]: {problem}")
        return self


class Site(NamedTuple):
    """What the scenario of one cell keeps of its hall."""

    number: int  # counted from 0
    user_ids: Ints  # the indices of its users in the hall's scenario
    neighbours: Ints  # the numbers of the other sites
    inr: Floats  # (users, neighbours) the mean INR from each neighbour at full power, as a factor
    load: float | str  # `neighbour_load`
    is_drawn: bool  # whether the seed has chosen any position, line of sight or shadowing
    is_los: Bools  # (users,) whether each has a line of sight to this site
    neighbour_is_los: Bools  # (users, neighbours) and to each of the others
    least_doppler_hz: float | None  # of all users in the hall; None without movement
