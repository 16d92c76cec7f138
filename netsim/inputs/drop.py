"""A drop: where a hall's users stand, their loss to each site, and the cells that they form."""

import warnings
from functools import cached_property

import numpy as np

from netsim.decibels import to_db
from netsim.errors import ScenarioError
from netsim.inputs.channel.movement import least_doppler_hz
from netsim.inputs.channel.path_loss import RANGE_M, factory_link_db
from netsim.inputs.drawn_once import is_dropped
from netsim.scenario.layout import LayoutSettings, Site
from netsim.scenario.schema import MAX_GAINS, MAX_USERS, Scenario
from netsim.scenario.users import User
from netsim.streams import stream
from schedulers.jit import Floats

COLUMNS = ("site", "x_m", "y_m", "line_of_sight", "coupling_loss_db", "geometry_sinr_db")
_BEARINGS = 4096  # how many directions are tried for a user at a given distance


def layout_of(scenario: Scenario) -> LayoutSettings:
    if not scenario.layout:
        raise ScenarioError(
            "this scenario has no hall; add a [layout] table, or start from the bundled "
            "one: netsim init --from factory-hall"
        )
    return scenario.layout


class Drop:
    """A user's place and links depend only on its name and the seed, so adding users moves none."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._layout = layout_of(scenario)
        users = scenario.all_users
        sites_m = np.array(self._layout.sites_m)
        self.users_m = np.array([self._position_m(user, sites_m) for user in users])  # x, y, z
        offsets_m = self.users_m[:, None] - sites_m
        streams = [stream(scenario.seed, "links", user.device_name) for user in users]
        uniforms = np.array([rng.random(len(sites_m)) for rng in streams])
        normals = np.array([rng.standard_normal(len(sites_m)) for rng in streams])
        self.is_los = uniforms < self._los_chance(offsets_m, sites_m[:, 2])  # (users, sites)
        self._distances_m = np.linalg.norm(offsets_m, axis=2)
        loss_db, spread_db = factory_link_db(scenario.channel, self._distances_m, self.is_los)
        self.loss_db = loss_db + spread_db * normals  # (users, sites) path loss with shadowing
        self.serving = self.loss_db.argmin(axis=1)  # each user's site
        self._serving_links = np.arange(len(users)), self.serving  # indexes (users, sites)
        self._least_doppler_hz = least_doppler_hz(scenario)
        cell = scenario.cell
        even_w = cell.power_w / (cell.subcarriers * cell.slots_per_frame)
        self._snr_at_no_loss_db = to_db(even_w / cell.noise_w)
        for user, losses_db in zip(users, self.loss_db, strict=True):
            if user.snr_db is not None:  # as if behind a wall, which weakens all sites alike
                losses_db += self._snr_at_no_loss_db - user.snr_db - losses_db.min()

    @cached_property
    def full_snr(self) -> Floats:
        """(users, sites) the mean SNR from each site when it sends at full power."""
        cell = self._scenario.cell
        snr: Floats = 10 ** (-self.loss_db / 10) * cell.full_re_power_w / cell.noise_w
        return snr

    @property
    def sites(self) -> list[int]:
        """The sites that have users. The fullest come first, so that workers end together."""
        counts = np.bincount(self.serving)
        sites: list[int] = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
        return sites

    def columns(self) -> dict[str, np.typing.NDArray[np.generic]]:
        """Each user's values of `COLUMNS`."""
        links = self._serving_links
        inr = self.full_snr.copy()
        inr[links] = 0
        sinr_db = to_db(self.full_snr[links] / (1 + inr.sum(axis=1)))
        x_m, y_m, _ = self.users_m.T
        values = self.serving + 1, x_m, y_m, self.is_los[links], self.loss_db[links], sinr_db
        return dict(zip(COLUMNS, values, strict=True))

    def cell(self, number: int) -> Scenario:
        """The scenario of the users that this site serves."""
        scenario = self._scenario
        user_ids = np.flatnonzero(self.serving == number)
        neighbours = np.delete(np.arange(self._layout.site_count), number)
        snrs_db = (self._snr_at_no_loss_db - self.loss_db[user_ids, number]).tolist()
        unplaced = {"distance_m": None, "position_m": None}
        users = [
            scenario.all_users[user].model_copy(update=unplaced | {"snr_db": snr_db})
            for user, snr_db in zip(user_ids.tolist(), snrs_db, strict=True)
        ]
        to_neighbours = np.ix_(user_ids, neighbours)
        site = Site(
            number=number,
            user_ids=user_ids,
            neighbours=neighbours,
            inr=self.full_snr[to_neighbours],
            load=self._layout.neighbour_load,
            is_drawn=is_dropped(scenario),
            is_los=self.is_los[user_ids, number],
            neighbour_is_los=self.is_los[to_neighbours],
            least_doppler_hz=self._least_doppler_hz,
        )
        return scenario.at_site(site, users)

    def cells(self) -> list[Scenario]:
        self.check()
        return list(map(self.cell, self.sites))

    def check(self) -> None:
        """Refuse a cell that is too large to simulate, and warn where the model does not hold."""
        scenario = self._scenario
        counts = np.bincount(self.serving)
        if counts.max() > (most := min(MAX_USERS, MAX_GAINS // scenario.cell.subcarriers)):
            raise ScenarioError(
                f"users: {counts.max():,} attach to site {counts.argmax() + 1} with seed "
                f"{scenario.seed}, above the limit of {most:,} in a cell; lower count, or add sites"
            )
        if self._distances_m[self._serving_links].max() > (farthest_m := RANGE_M["inf"][1]):
            warnings.warn(
                f"layout: some users are over {farthest_m} m from their site, where the "
                "indoor-factory path loss is extrapolated; add sites, or lower layout.hall_m",
                stacklevel=1,
            )
        if (given := scenario.channel.path_loss) != (suited := self._layout.path_loss):
            warnings.warn(
                f"channel.path_loss = '{given}', but the layout's clutter and site height are "
                f"those of '{suited}'; change one or the other, or remove channel.path_loss",
                stacklevel=1,
            )

    def _position_m(self, user: User, sites_m: Floats) -> list[float]:
        layout = self._layout
        if user.position_m:
            return [*user.position_m, layout.user_height_m][:3]
        rng = stream(self._scenario.seed, "position", user.device_name)
        if user.distance_m is None:
            return [*(rng.random(2) * layout.hall_m), layout.user_height_m]
        return [*_at_distance_m(user, layout, sites_m, rng), layout.user_height_m]

    def _los_chance(self, offsets_m: Floats, site_heights_m: Floats) -> Floats:
        """TR 38.901, Table 7.4.2-1. From a high site only a part of the path is in the clutter."""
        layout = self._layout
        channel = self._scenario.channel
        if channel.line_of_sight is not None:
            return np.full(offsets_m.shape[:2], float(channel.line_of_sight))
        in_clutter_m = np.linalg.norm(offsets_m[..., :2], axis=2)
        if channel.path_loss.endswith("h"):
            heights_m = np.broadcast_arrays(self.users_m[:, 2:], site_heights_m)
            lower_m, upper_m = np.sort(heights_m, axis=0)
            share = (layout.clutter_height_m - lower_m) / np.maximum(upper_m - lower_m, 1e-9)
            in_clutter_m *= share.clip(0, 1)
        chance: Floats = (1 - layout.clutter_density) ** (in_clutter_m / layout.clutter_size_m)
        return chance


def _at_distance_m(
    user: User, layout: LayoutSettings, sites_m: Floats, rng: np.random.Generator
) -> Floats:
    """x and y of a point in the hall that is `distance_m` from a site, both drawn at random."""
    assert user.distance_m is not None
    centres_m = sites_m[rng.integers(len(sites_m), size=_BEARINGS)]
    ground_m2 = user.distance_m**2 - (centres_m[:, 2] - layout.user_height_m) ** 2
    steps_m = np.sqrt(ground_m2.clip(0)) * np.exp(2j * np.pi * rng.random(_BEARINGS))
    points_m: Floats = centres_m[:, :2] + np.column_stack([steps_m.real, steps_m.imag])
    fits = (ground_m2 >= 0) & ((points_m >= 0) & (points_m <= layout.hall_m)).all(axis=1)
    if not fits.any():
        raise ScenarioError(
            f"users.{user.name}.distance_m = {user.distance_m:g}: no place in the hall is that far "
            "from a site, heights included; change it, give position_m, or remove it for a drop"
        )
    first_m: Floats = points_m[fits.argmax()]
    return first_m
