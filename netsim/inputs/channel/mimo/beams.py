"""Beamforming from the reported channel, and maximum-ratio combining with the true one."""

from collections.abc import Callable

import numpy as np

from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.mimo import lanes
from netsim.inputs.channel.mimo.eigen import dominant_beam
from netsim.inputs.channel.mimo.grid import Grid, Matrices
from netsim.inputs.channel.mimo.lanes import WIDTH, copy_lane, every, load, power, store
from schedulers.jit import Floats, Ints, Table, clear, entry

Source = Callable[[int, Ints], Matrices]  # of a frame and some users; valid until the next call

_FACTORS = 4  # so many gains cannot overflow a product


class Beams:
    """Each user's last report. Gains are an RE's SNR per watt of its grant element.

    Attributes:
        vectors: LANES (users, blocks, tx), the beam at each point.
        reported: (users, grant units) the gains that the reports promise.
    """

    def __init__(self, grid: Grid, mean_gains: Floats) -> None:
        self._grid, self._scales = grid, mean_gains / (grid.step * grid.unit_points)
        self.vectors = lanes.zeros(len(mean_gains), grid.blocks, grid.tx)
        self.reported = np.empty((len(mean_gains), grid.units))
        rows = grid.rx * grid.subband_points
        self._stack = lanes.zeros(rows + 1, grid.tx)
        self._work = lanes.zeros(2, min(rows, grid.tx), min(rows, grid.tx))
        self._total = lanes.zeros(1)

    def steer(self, reports: Matrices, user_ids: Ints) -> None:
        grid, room = self._grid, (self._stack, self._work)
        span, points = grid.subband_points, grid.points
        _steer(reports, grid.antennas, user_ids, span, points, *room, self.vectors)
        gains = self.gains(reports, user_ids)
        _subband_means(gains, span, grid.unit_points, user_ids, self.reported)

    def gains(self, matrices: Matrices, user_ids: Ints) -> Floats:
        """(K, points) |H w|^2."""
        out, antennas = np.empty((len(user_ids), self._grid.points)), self._grid.antennas
        _combine(matrices, antennas, self.vectors, self._scales, user_ids, self._total, out)
        return out


class Beamformer:
    """Steers each user's beams anew when its report changes."""

    def __init__(self, beams: Beams, csi: CsiReports, true: Source, reported: Source) -> None:
        self._beams, self._csi, self._true, self._reported = beams, csi, true, reported
        self._measured = np.full(len(beams.reported), np.iinfo(np.int64).min)
        self._due = np.empty_like(self._measured)

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        if self._csi.is_exact:
            matrices = self._true(frame_index, user_ids)
            self._beams.steer(matrices, user_ids)
            self._measured[user_ids] = frame_index
            known = self._beams.reported.take(user_ids, axis=0) * self._csi.margin(0)
        else:
            known = self.known(frame_index, user_ids)
            matrices = self._true(frame_index, user_ids)
        return known, self._beams.gains(matrices, user_ids)

    def known(self, frame_index: int, user_ids: Ints) -> Floats:
        measured = self._csi.measured(frame_index := int(frame_index))
        if count := _renew(self._measured, measured, user_ids, self._due):
            due = self._due[:count]
            self._beams.steer(self._reported(measured, due), due)
        known = self._beams.reported.take(user_ids, axis=0)
        margin = self._csi.margin(frame_index - measured)
        return known if margin == 1 else known * margin


@entry
def _renew(last_measured: Ints, measured: int, user_ids: Ints, due: Ints) -> int:
    """List the users whose report is of another frame, and return how many they are."""
    count = 0
    for user in user_ids:
        if last_measured[user] != measured:
            last_measured[user], due[count], count = measured, user, count + 1
    return count


@entry
def _steer(
    reports: Matrices,
    antennas: Ints,
    user_ids: Ints,
    span: int,
    points: int,
    stack: Table,
    work: Table,
    beams: Table,
) -> None:
    """A subband's sum of H^H H is A^H A, where A stacks the matrices of its `span` points."""
    for k, user in enumerate(user_ids):
        rx, beam = antennas[user], stack[-1:]
        for b, first in enumerate(range(0, points, WIDTH * span)):
            if span == 1:
                dominant_beam(reports[k, b, :rx], work, beams[user, b])
            else:
                clear(stack)
                subbands = range(first, min(first + WIDTH * span, points), span)
                for lane, start in enumerate(subbands):
                    for place, p in enumerate(range(start, min(start + span, points))):
                        copy_lane(reports[k, p // WIDTH, :rx], p, stack[place * rx :], lane)
                dominant_beam(stack[: rx * span], work, beam[0])
                for lane, start in enumerate(subbands):
                    for p in range(start, min(start + span, points)):
                        copy_lane(beam, lane, beams[user, p // WIDTH :], p)


@entry
def _combine(
    matrices: Matrices,
    antennas: Ints,
    beams: Table,
    scales: Floats,
    user_ids: Ints,
    total: Table,
    out: Floats,
) -> None:
    for k, user in enumerate(user_ids):
        for b in range(beams.shape[1]):
            h, w, gain = matrices[k, b], beams[user, b], every(0)
            for r in range(antennas[user]):
                received = every(0)
                for t in range(len(w)):
                    received += load(h[r, t]) * load(w[t])
                gain += power(received)
            store(total[0], gain)
            gains, scale = out[k, b * WIDTH : (b + 1) * WIDTH], scales[user]
            for lane in range(len(gains)):
                gains[lane] = scale * total[0].re[lane]


@entry
def _subband_means(gains: Floats, span: int, unit_points: int, user_ids: Ints, out: Floats) -> None:
    """Geometric means, which never promise more of sum(log(1 + SNR)) than the points give."""
    for k, user in enumerate(user_ids):
        if span == 1:
            for p in range(gains.shape[1]):
                out[user, p] = gains[k, p]
            continue
        for first in range(0, gains.shape[1], span):
            own, mean, product = gains[k, first : first + span], 1.0, 1.0
            for place in range(1, len(own) + 1):
                product *= own[place - 1]
                if place % _FACTORS == 0 or place == len(own):
                    mean, product = mean * product ** (1 / len(own)), 1.0
            for unit in range(first // unit_points, (first + len(own)) // unit_points):
                out[user, unit] = mean
