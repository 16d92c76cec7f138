"""One antenna at each end and a report for each subcarrier, which needs only powers."""

import math

from netsim.inputs.channel.csi import CsiReports
from netsim.inputs.channel.fading import Fading
from netsim.inputs.channel.scattering import Independent, user_keys
from netsim.scenario.schema import Scenario
from schedulers.jit import Floats, Ints, entry


class SingleAntenna:
    def __init__(self, scenario: Scenario, fading: Fading, csi: CsiReports) -> None:
        self._fading, self._csi = fading, csi
        self._errors = Independent(user_keys(scenario, "estimation"), fading.subcarriers)

    def gains(self, frame_index: int, user_ids: Ints) -> tuple[Floats, Floats]:
        csi, true = self._csi, self._fading.gains(frame_index, user_ids)
        if csi.is_perfect:
            return true, true
        measured = csi.measured(frame_index := int(frame_index))
        known = true.copy() if measured == frame_index else self._fading.gains(measured, user_ids)
        if csi.is_noisy:
            errors = self._errors.amplitudes(measured, user_ids)
            _add_noise(errors, csi.noise, self._fading.mean_gains, user_ids, known)
        known *= csi.margin(frame_index - measured)
        return known, true


@entry
def _add_noise(errors: Floats, noise: float, means: Floats, user_ids: Ints, gains: Floats) -> None:
    """|h + e|^2 / (1 + noise), which keeps the mean. As e is circular, h needs no phase."""
    subcarriers = gains.shape[1]
    for row in range(len(user_ids)):
        spread = math.sqrt(noise * means[user_ids[row]])
        for m in range(subcarriers):
            real = math.sqrt(gains[row, m]) + spread * errors[row, m]
            imaginary = spread * errors[row, subcarriers + m]
            gains[row, m] = (real * real + imaginary * imaginary) / (1 + noise)
