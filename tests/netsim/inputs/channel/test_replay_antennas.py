from pathlib import Path

import numpy as np
import pytest

from netsim.errors import ScenarioError
from netsim.inputs.channel import lanes
from netsim.inputs.channel.replay import Replay
from netsim.scenario.loading import load_scenario
from schedulers.jit import entry

AXES = ["snapshot", "rx_antenna", "tx_antenna", "subcarrier"]
H = np.random.default_rng(1).normal(size=(5, 2, 3, 6, 2)) @ [1, 1j] * [[[1]], [[3]]]
MEAN_GAIN = 9.0


def unit(h, axis=None):
    return h / np.sqrt(np.mean(abs(h) ** 2, axis=axis, keepdims=True))


@pytest.fixture
def replay(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def build(array, rx=(2,), tx=3, subcarriers=6, **keys):
        np.save("h.npy", array)
        channel = {"fading": "replay", "file": "h.npy", "start": "first"} | keys
        scenario = table(channel, "abcde"[: len(rx)], subcarriers, cell={"antennas": tx})
        for user, antennas in zip(scenario["users"], rx, strict=True):
            user["antennas"] = antennas
        return Replay(load_scenario(scenario), np.full(len(rx), MEAN_GAIN))

    return build


@entry
def draw(fading, frame, user, out):
    fading.draw(frame, user, out)


def played(fading, user=0):
    """(frames, rx, tx, subcarriers) over the root of MEAN_GAIN."""
    grid, band = fading.grid, fading.band
    values = band.modes
    out = lanes.zeros(5, grid.rx * grid.tx * values)
    for frame in range(5):
        draw(fading, frame, user, out[frame])
    frames = out.view(np.complex64)[:, : out.shape[1]].reshape(5, grid.rx, grid.tx, values)
    frames = frames[..., (band.firsts[:, None] + band.offsets).take(grid.places)]
    return pytest.approx(frames * np.sqrt(fading.mean_gains[user] / MEAN_GAIN), rel=1e-5)


@pytest.mark.parametrize(
    ("array", "keys"),
    [
        (H, {}),
        (H * 1e60, {}),
        (H[None], {}),
        (H.transpose(1, 2, 3, 0), {"axes": [*AXES[1:], "snapshot"]}),
        (H.transpose(1, 2, 0, 3)[None, None, :, None], {}),
        (H.T, {"axes": AXES[::-1]}),
        (np.pad(H, [(0, 0), (0, 1), (0, 2), (0, 0)], constant_values=np.nan), {"axes": AXES}),
        (np.stack([0 * H, H]), {"axes": ["site", *AXES], "pick": {"site": 1}}),
        (np.stack([0 * H, H]), {"axes": ["user", *AXES], "user_index": {"a": 1}}),
        (np.insert(H, 2, 0, axis=0), {"drop_empty": True}),
        (np.insert(H, 0, 99, axis=3), {"subcarrier_range": [1, 6]}),
    ],
)
def test_every_layout_gives_the_same_matrices(replay, array, keys):
    assert unit(H) == played(replay(array, **keys))


@pytest.mark.parametrize(("normalise", "axis"), [("mean", None), ("snapshot", (1, 2, 3))])
def test_a_user_is_normalised_over_its_own_pairs(replay, normalise, axis):
    fading = replay(H, rx=(1, 2), normalise=normalise)
    assert np.pad(unit(H[:, :1], axis), [(0, 0), (0, 1), (0, 0), (0, 0)]) == played(fading, 0)
    assert unit(H, axis) == played(fading, 1)
    assert fading.mean_gains == pytest.approx(MEAN_GAIN)


def test_a_calibrated_file_keeps_its_level(replay):
    fading = replay(H, rx=(2, 1), normalise="none")
    assert played(fading) == H
    means = [np.mean(abs(H) ** 2), np.mean(abs(H[:, 0]) ** 2)]
    assert fading.mean_gains / MEAN_GAIN == pytest.approx(means)
    noise_w = 10**-20.4 * 15e3
    assert H * 1e-6 / np.sqrt(noise_w * MEAN_GAIN) == played(replay(H * 1e-6, normalise="absolute"))


def test_values_are_held_over_subcarriers(replay):
    held = replay(H, subcarriers=11, subcarriers_per_value=2)
    assert unit(H.repeat(2, axis=3)[..., :11]) == played(held)
    assert unit(H[..., [0] * 6]) == played(replay(H[..., 0], axes=AXES[:3]))


def test_an_end_with_one_antenna_takes_the_first_or_the_one_picked(replay):
    assert unit(H[:, :1]) == played(replay(H, rx=(1,), axes=AXES))
    assert unit(H[:, 1:]) == played(replay(H, rx=(1,), axes=AXES, pick={"rx_antenna": 1}))
    single = replay(H, rx=(1,), tx=1, axes=AXES, pick={"rx_antenna": 1, "tx_antenna": 2})
    assert unit(H[:, 1:, 2:]) == played(single)


def test_only_beams_need_phases(replay):
    magnitudes = abs(H[:, :, :1])
    assert unit(magnitudes) == played(replay(20 * np.log10(magnitudes), tx=1, values="db"))
    rows = [f"{first},{second}" for first, second in 20 * np.log10(magnitudes[:, :, 0, 0])]
    Path("h.csv").write_text("\n".join(["gain_db_1,gain_db_2", *rows]))
    logged = replay(H, tx=1, file="h.csv", axes=AXES[:2], normalise="mean")
    assert unit(magnitudes[..., [0] * 6]) == played(logged)
    assert unit(H.real) == played(replay(H.real, values="amplitude"))


@pytest.mark.parametrize(
    ("array", "keys", "message"),
    [
        (H[:, 0, 0], {}, r"\(5, 6\); set channel.axes"),
        (H.transpose(3, 0, 1, 2), {}, "set channel.axes"),  # subcarriers or snapshots first?
        (H.transpose(1, 2, 0, 3), {}, "set channel.axes .* QuaDRiGa"),
        (abs(H), {"values": "amplitude"}, "cell.antennas = 3 need phases"),
        (H, {"tx": 2}, "set channel.axes"),
        (H, {"rx": (2,) * 5}, r'It may be \["snapshot", .* or \["user", '),
        (H[:, :, 0], {"axes": [*AXES[:2], AXES[3]]}, "too few for cell.antennas = 3"),
        (H, {"rx": (1, 4), "axes": AXES}, "2 along rx_antenna, too few for users.antennas = 4"),
        (H, {"axes": AXES, "pick": {"tx_antenna": 0}}, "remove tx_antenna from channel.pick"),
        (abs(H), {"values": "power"}, "cell.antennas = 3 need phases"),
        (H, {"rx": (1,), "tx": 1, "axes": AXES}, "or set users.antennas and cell.antennas"),
        (np.where(H[4, 1, 2, 3] == H, np.inf, H), {}, "4, rx_antenna 1, tx_antenna 2, subc.* 3"),
        (H, {"normalise": "absolute"}, "above 0 dB"),
    ],
)
def test_a_file_that_does_not_suit_the_antennas_is_explained(replay, array, keys, message):
    with pytest.raises(ScenarioError, match=f"h.npy: .*{message}"):
        replay(array, **keys)
