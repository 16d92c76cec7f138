"""Laws that fade the true channel on the REs that were given, and leave the report as it is.

That is how stale or noisy CSI loses a packet. The REs must be known before the channel is drawn, so
the scheduler is asked what it would give on the strength of one report. If it then gives others,
the sampling is less efficient but still exact.
"""

from functools import partial

import numpy as np

from netsim.inputs.channel.modes import Amplitudes
from netsim.inputs.tilts.fade_strength import failing_gain
from netsim.inputs.tilts.field import DEVIATIONS, Field, thetas_for
from netsim.inputs.tilts.gaussian import Energy, normal
from netsim.inputs.tilts.low_rank import along, energy_of
from netsim.inputs.tilts.opportunities import chances, most_chances, octaves, parts_of, pooled
from netsim.inputs.tilts.prediction import Prediction, predicted
from netsim.inputs.tilts.window import Window
from schedulers.jit import Floats

MOST_REPORTS = 64  # frames of a packet's life; each costs a call of the scheduler
_WIDTHS = np.array([1, 5, 10])
_UNKNOWN_ENERGY = 0.1  # aimed at where the scheduler would give nothing


class GrantedFades:
    """A law has a downlink frame of the packet's life, a fade of its report, and one of its REs.

    The last lasts that frame, or with HARQ also the rest of the life. Later frames are pooled in
    octaves, so that a long life does not take many laws. Where there are many fades, each may draw
    its own strength, from so many below the law's, which makes a few of them deep. Where the field
    `is_aimed`, a strength is a multiple of the one that just defeats the grant, and a grant of a
    few units may fade in part.
    """

    def __init__(self, field: Field) -> None:
        layout, self._field = field.layout, field
        self._frames = min(most_chances(layout), MOST_REPORTS)
        self._octaves = octaves(self._frames)
        is_exact = field.csi.is_exact
        self._lengths = [1]
        if layout.life > 1 and (is_exact or layout.scenario.link.max_transmissions > 1):
            self._lengths.append(layout.life)
        self._report = field.energy(slice(0, 1))
        deviations = (
            DEVIATIONS[1:14:3] if field.is_aimed else DEVIATIONS[1 : 0 if is_exact else None : 2]
        )
        self._report_thetas = np.append(0.0, thetas_for(self._report, deviations))
        known = 0 if is_exact else (field.root[0] @ field.root[min(field.age, 1)]) ** 2
        most = min(1e11, 1e11 if is_exact else 3e4 / max(1 - known + field.csi.noise, 1e-9))
        self._thetas = 0.5 * 1.6 ** np.arange(np.log(2 * most) / np.log(1.6))
        if field.is_aimed:  # times the aim; a retransmission takes a deeper fade
            self._thetas = 1.5 ** np.arange(-3, 6 * len(self._lengths), dtype=np.float64)
        many = field.modes.are_fades and len(field.modes.norms) >= 4
        self._widths = _WIDTHS[: None if many else 1]
        below = np.subtract.outer(range(len(self._thetas)), range(len(self._thetas)))
        within = (below >= 0) & (below < self._widths[:, None, None])
        self._spreads = within / within.sum(axis=2, keepdims=True)  # (widths, thetas, thetas)
        sizes = len(self._octaves), len(self._report_thetas), len(self._lengths)
        self._shape = *sizes, 1 + field.is_aimed, len(self._widths), len(self._thetas)
        self._prediction = Prediction(field, self._lengths)

    def __len__(self) -> int:
        return int(np.prod(self._shape))

    def draw(self, window: Window, law: int) -> tuple[Amplitudes, Amplitudes]:
        """The tagged user's amplitudes, and its reports on the band."""
        field, rng = self._field, window.rng
        octave, report, length, in_part, width, strength = np.unravel_index(law, self._shape)
        chance, theta = rng.choice(np.flatnonzero(self._octaves[octave])), self._thetas[strength]
        frames, rows = self._chances(window)
        row, first = rows[chance], frames[rows.index(rows[chance])]
        then = self._report.amplitudes(field.normal(rng), self._report_thetas[report])[:1]
        seen = field.noisy(rng, field.modes.band(then))
        weights, sent, energy = self._weights(window, first, seen)
        if in_part and frames[chance] <= max(first, sent) and (parts := parts_of(weights)):
            weights = parts[rng.integers(len(parts))]
        form, target = field.form(weights), self._target(window, frames[chance], sent)
        correlation, spans = self._prediction.given(row, target)
        theta *= self._prediction.aim(
            form, row, self._target(window, first, sent), seen, energy
        ).theta
        if field.csi.is_noisy:
            shared = theta * correlation[target] ** 2
            then = self._prediction.posterior(seen, form).amplitudes(
                normal(rng, *then.shape), shared
            )
        rest = energy_of(spans[length], predicted(correlation, then, field.mean[0]), form)
        if width:
            theta = rng.choice(self._thetas, then.size, p=self._spreads[width, strength])
        amplitudes = rest.amplitudes(field.normal(rng), theta)
        reports = field.reports(window, field.band(window, amplitudes))
        if not field.csi.is_exact:
            reports[row] = seen  # to the last digit, so that the scheduler's answer is the same
        return amplitudes, reports

    def log_ratios(self, window: Window, amplitudes: Amplitudes, reports: Amplitudes) -> Floats:
        frames, rows = self._chances(window)
        ratios = np.empty((len(frames), *self._shape[1:]))
        for row in dict.fromkeys(rows):
            sharing, seen = np.flatnonzero(np.equal(rows, row)), reports[row : row + 1]
            weights, sent, energy = self._weights(window, frames[sharing[0]], seen)
            targets = [self._target(window, frames[chance], sent) for chance in sharing]
            distinct = list(dict.fromkeys(targets))
            given_report = partial(self._given_log_ratios, amplitudes, row, seen, energy)
            given, nats = given_report(distinct, weights)
            if self._field.is_aimed and frames[sharing[0]] <= sent <= frames[sharing[-1]]:
                window.nats = nats
            window.spans += len(distinct) * len(self._lengths)
            window.span_size = amplitudes.size
            given = given.repeat(self._shape[3], axis=2)
            if self._field.is_aimed and (parts := parts_of(weights)):
                each = [given_report(distinct[:1], part)[0] for part in parts]
                window.parts += len(parts)
                shares = np.full(len(parts), 1 / len(parts))
                mixed = pooled(shares, np.reshape(each, (len(parts), -1)))
                given[0, :, 1] = mixed.reshape(given[0, :, 1].shape)
            of_report = self._prediction.report_log_ratios(seen, self._report_thetas)[
                :, None, None, None, None
            ]
            ratios[sharing] = of_report + given[list(map(distinct.index, targets)), None]
        return pooled(self._octaves, ratios.reshape(len(frames), -1)).ravel()

    def _given_log_ratios(
        self,
        amplitudes: Amplitudes,
        row: int,
        seen: Amplitudes,
        energy: float,
        targets: list[int],
        weights: Floats,
    ) -> tuple[Floats, float]:
        """(targets, lengths, 1, widths, thetas) given the report of a row, and `Aim.nats`."""
        form = self._field.form(weights)
        aimed = self._prediction.aim(form, row, targets[0], seen, energy)
        thetas = aimed.theta * self._thetas
        posterior = self._prediction.posterior(seen, form) if self._field.csi.is_noisy else None
        (turned, diagonal), (direct, _) = along(form, amplitudes), along(form, self._field.mean[:1])
        ratios = np.empty((len(targets), len(self._lengths), 1, *self._shape[4:]))
        for of_target, target in zip(ratios, targets, strict=True):
            correlation, spans = self._prediction.given(row, target)
            mean = predicted(correlation, turned[row], direct)
            of_target[:, 0] = [
                self._rest_log_ratios(Energy(s, mean, diagonal), turned, thetas) for s in spans
            ]
            if posterior:
                shared = thetas * correlation[target] ** 2
                of_target += posterior.log_ratios(amplitudes[row : row + 1], shared)
        return ratios, aimed.nats

    def _chances(self, window: Window) -> tuple[list[int], list[int]]:
        """Their frames, and the rows that their reports show."""
        frames = chances(window, self._frames)
        rows = self._field.measured_rows(window)[window.layout.history + frames]
        return frames.tolist(), rows.tolist()

    def _target(self, window: Window, frame: int, sent: int) -> int:
        """The row to fade for a chance: its own, unless the packet is still to wait."""
        return int(self._field.rows_of(window)[self._field.now + max(frame, sent)])

    def _rest_log_ratios(self, rest: Energy, amplitudes: Amplitudes, thetas: Floats) -> Floats:
        """(widths, thetas)."""
        if len(self._widths) == 1:
            return rest.log_ratios(amplitudes, thetas)[None]
        each = rest.fade_log_ratios(amplitudes, thetas)
        return np.vstack([each.sum(axis=1), pooled(self._spreads[1:], each).sum(axis=2)])

    def _weights(self, window: Window, frame: int, seen: Amplitudes) -> tuple[Floats, int, float]:
        """What each grant unit's gain does to the block's mutual information.

        Also the frame of that grant, and the energy under these weights at which it fails.
        """
        field = self._field
        shown = np.ones_like(seen) if field.csi.is_exact else seen
        csi = field.as_csi(window.user, np.array([window.tick + frame]), shown)[0]
        grant, energy = window.probe(window, frame, csi), _UNKNOWN_ENERGY
        csi = csi / window.mean_level
        if field.is_aimed and grant.bits_per_subcarrier:
            gain, cell = failing_gain(grant), field.layout.scenario.cell
            energy = (
                gain * cell.grant_subcarriers * window.mean_level / window.mean_gains[window.user]
            )
            csi = csi * (gain / max(csi[grant.power_w.any(axis=1)].mean(), gain))
        weights = (grant.power_w / (1 + grant.power_w * csi[:, None])).sum(axis=1)
        weights = weights if weights.any() else np.ones(len(weights))
        return weights / weights.sum(), grant.frame, energy
