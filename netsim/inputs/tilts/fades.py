"""The tilts of the channel: of the tagged user's, and of those that it shares the cell with."""

from collections.abc import Iterator, Sized

import numpy as np

from netsim.inputs.channel import Channel
from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.grid import Grid
from netsim.inputs.channel.modes import Amplitudes, GroupModes, Modes
from netsim.inputs.drawn_once import is_frozen
from netsim.inputs.tilts.fade_laws import BandFades, Outages, SomeFades
from netsim.inputs.tilts.field import DEVIATIONS, Field, fields_of
from netsim.inputs.tilts.granted_fades import MOST_REPORTS, GrantedFades
from netsim.inputs.tilts.opportunities import chances, most_chances, octaves, pooled
from netsim.inputs.tilts.window import (
    MOST_FRAMES,
    Tilts,
    Window,
    WindowLayout,
    even_prior,
    family_of,
    geometric,
    life_frames,
)
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints

_STEADY_K_FACTOR = 1e12
_MOST_AGE_FRAMES = 500
_MOST_SINGLE_FRAMES = 32
_EVEN_SHARE = 0.15
_MOST_AMPLITUDES = 400_000  # with more, too few windows fit in an estimate


def tiltable_modes(scenario: Scenario, channel: Channel) -> Modes | None:
    """None if the channel is not random, is not one of our models, or is drawn once for a run."""
    grid, modes = channel.grid, None if is_frozen(scenario) else channel.modes
    if channel.csi.max_age_s > _MOST_AGE_FRAMES * scenario.cell.clock.frame_s:
        return None
    if scenario.channel.fading == "none" and channel.csi.is_noisy:
        modes = GroupModes(grid.points, grid.points, _STEADY_K_FACTOR)
    if modes and not grid.is_scalar:
        per_antenna = grid.tx * len(modes.norms)
        if per_antenna * _antenna_frames(scenario, grid, channel.csi) > _MOST_AMPLITUDES:
            return None
    return modes


def _antenna_frames(scenario: Scenario, grid: Grid, csi: CsiReports) -> int:
    """A window draws every user's, and weighs the tagged one's again for each report."""
    life = min(max(life_frames(scenario, user) for user in scenario.users), MOST_FRAMES)
    reports = len(np.unique(csi.measured(np.arange(min(life, MOST_REPORTS))))) * (not csi.is_exact)
    return max(life, 4) * int(grid.antennas[scenario.urllc_ids].sum() + reports * grid.rx)


def channel_tilts(layout: WindowLayout, channel: Channel) -> Iterator[Tilts]:
    if (modes := tiltable_modes(layout.scenario, channel)) is not None:
        fields = fields_of(layout, channel, modes)
        if len(layout.scenario.urllc_ids) > 1:
            yield OtherFades(fields)
        yield OwnFades(next(field for field in fields if field.users[layout.tagged.user]))


def _spans(field: Field) -> list[slice]:
    """The tagged packet's life, its first parts, and its life with some of the frames before."""
    layout = field.layout
    downlinks = sorted({len(frames) for frames in layout.downlink_lives} - {0})
    lengths = np.union1d(geometric(layout.life, 2.5), downlinks[:: 1 + len(downlinks) // 6])
    parts = [slice(field.now, field.now + int(length)) for length in lengths]
    return parts + [slice(field.now - back, field.rows) for back in geometric(field.now, 2.5)]


class OtherFades:
    """Of one of the other users who have a packet in the tagged one's life, or of all of them.

    Under interference the one is mostly a weak user, whose margin takes the most from the others.
    """

    subject = "deep fades"

    def __init__(self, fields: list[Field]) -> None:
        self._fields, self._bands = fields, [BandFades(field, _spans(field)) for field in fields]
        layout, self._laws = fields[0].layout, len(self._bands[0])
        self._deadlines = np.array([layout.steps(u.deadline_ms) for u in layout.scenario.all_users])
        self.prior = even_prior(self._laws, self._laws)

    def draw(self, window: Window, law: int) -> None:
        rng = window.rng
        time, users = window.batch.time - window.origin, window.batch.user
        kinds = np.zeros(len(self._deadlines), np.int64)
        kinds[window.links(users)] = kinds[window.links(window.waiting)] = 1
        kinds[window.links(users[time + self._deadlines[users] > 0])] = 2
        kinds[window.user] = 0
        rivals, others = np.flatnonzero(kinds == 2), np.flatnonzero(kinds == 1)
        one, band_law = divmod(law - 1, self._laws)
        count = min(len(rivals), 0 if not law else 1 if one else len(rivals))
        users = np.append(rng.permutation(rivals), others)
        if one and count and window.interference:
            first = rng.choice(len(rivals), p=_rival_shares(window, users[: len(rivals)]))
            users[[0, first]] = users[[first, 0]]
        shares = _rival_shares(window, users[: len(rivals)])
        self._rivals, self._shares = [], []
        for field, band in zip(self._fields, self._bands, strict=True):
            places = np.flatnonzero(field.users[users])
            faded, rivalling = places.searchsorted([count, len(rivals)]).tolist()
            amplitudes = field.crowd(rng, len(places) - faded)
            if faded:
                amplitudes = np.concatenate(
                    [band.draw(rng, band_law, faded), amplitudes], dtype=amplitudes.dtype
                )
            self._rivals.append(amplitudes[:rivalling])
            self._shares.append(shares[places[:rivalling]])
            if len(places):
                field.write_others(window, users[places], amplitudes)

    def log_ratios(self, window: Window) -> Floats:
        if not len(shares := np.concatenate(self._shares)):
            return np.zeros(len(self.prior))
        ratios = np.concatenate(list(map(BandFades.log_ratios, self._bands, self._rivals)))
        return np.concatenate([[0], ratios.sum(axis=0), pooled(shares, ratios)])


def _rival_shares(window: Window, rivals: Ints) -> Floats:
    """Of each to be the one that fades."""
    even = np.full(len(rivals), 1 / max(len(rivals), 1))
    if not window.interference:
        return even
    weakness = (window.mean_csi[rivals] + 1e-100) ** -2.0
    shares: Floats = _EVEN_SHARE * even + (1 - _EVEN_SHARE) * weakness / weakness.sum()
    return shares


class OwnFades:
    """Of the channel itself; of the REs that were given; or as errors that flatter the reports."""

    def __init__(self, field: Field) -> None:
        self._field, now, life = field, field.now, field.layout.life
        self.subject = "deep fades" if field.csi.is_exact else "fades that the CSI misses"
        later = [
            slice(row, row + 1) for row in range(now + 1, now + min(life, _MOST_SINGLE_FRAMES))
        ]
        recent = [slice(now - back, field.rows) for back in sorted({0, 1, min(life, now)})]
        self._families: list[BandFades | SomeFades | Outages] = [
            BandFades(field, _spans(field) + later),
            SomeFades(field, recent),
            Outages(field, recent),
        ]
        on_grant = field.layout.ignores_csi or not field.csi.is_exact
        self._of_reports: list[GrantedFades | ReportErrors] = (
            [GrantedFades(field)] if on_grant else []
        )
        self._of_reports += [ReportErrors(field)] if field.csi.is_noisy else []
        self._all: list[Sized] = [*self._families, *self._of_reports]
        self.prior = even_prior(*map(len, self._all))

    def draw(self, window: Window, law: int) -> None:
        field, rng = self._field, window.rng
        place, law = family_of(law, self._all) if law else (-1, 0)
        field.clear(window)
        if place >= len(self._families):
            amplitudes, reports = self._of_reports[place - len(self._families)].draw(window, law)
        else:
            amplitudes = field.plain(rng) if place < 0 else self._families[place].draw(rng, law)
            reports = field.reports(window, field.band(window, amplitudes))
        field.write_tagged(window, amplitudes, reports)
        self._drawn = amplitudes, reports

    def log_ratios(self, window: Window) -> Floats:
        return np.concatenate(
            [
                [0.0],
                *(family.log_ratios(self._drawn[0]) for family in self._families),
                *(family.log_ratios(window, *self._drawn) for family in self._of_reports),
            ]
        )


class ReportErrors:
    """Estimation errors with a mean d in phase with the channel, in one report or in all.

    Each error e, of unit variance, has the ratio exp(2 d Re(e) - d^2).
    """

    def __init__(self, field: Field) -> None:
        self._field, self._octaves = field, octaves(most_chances(field.layout))
        self._shifts = np.r_[1.5 * DEVIATIONS, -DEVIATIONS] / np.sqrt(2 * field.band_size)

    def __len__(self) -> int:
        return (len(self._octaves) + 1) * len(self._shifts)

    def draw(self, window: Window, law: int) -> tuple[Amplitudes, Amplitudes]:
        amplitudes = self._field.plain(window.rng)
        band = self._field.band(window, amplitudes)
        reports = self._field.reports(window, band)
        octave, strength = divmod(law, len(self._shifts))
        rows = self._rows(window)
        if octave < len(self._octaves):
            rows = window.rng.choice(rows[self._octaves[octave] > 0], 1)
        rows = np.unique(rows)
        shift = self._shifts[strength] * (self._field.csi.noise / len(rows)) ** 0.5
        reports[rows] += shift * np.exp(1j * np.angle(band[rows]))
        return amplitudes, reports

    def log_ratios(self, window: Window, amplitudes: Amplitudes, reports: Amplitudes) -> Floats:
        band = self._field.band(window, amplitudes)
        rows = self._rows(window)
        errors = (reports[rows] - band[rows]) * np.exp(-1j * np.angle(band[rows]))
        sums = errors.real.sum(axis=1) / self._field.csi.noise**0.5
        distinct = sums[np.unique(rows, return_index=True)[1]]
        sums = np.append(sums, distinct.sum() / len(distinct) ** 0.5)
        ratios = 2 * np.outer(sums, self._shifts) - self._field.band_size * self._shifts**2
        return np.append(pooled(self._octaves, ratios[:-1]), ratios[-1])

    def _rows(self, window: Window) -> Ints:
        frames = chances(window, self._octaves.shape[1])
        return self._field.measured_rows(window)[window.layout.history + frames]
