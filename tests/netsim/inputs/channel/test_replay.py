import os
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from netsim.errors import ScenarioError
from netsim.inputs.channel.files import isolation

POWERS = np.arange(1.0, 13).reshape(4, 3)  # snapshots x subcarriers
H = np.sqrt(POWERS) * np.exp(1j * POWERS)
EXPECTED = POWERS / 6.5


def save_hdf5(stream, **datasets):
    with h5py.File(stream.name, "w") as file:
        file.update(datasets)


def save_v73(stream, name="H", kind=b"double"):
    """As MATLAB does: behind its own header, with the axes reversed and complex as a compound."""
    with h5py.File(stream.name, "w", userblock_size=512) as file:
        file[name] = np.rec.fromarrays([H.T.real, H.T.imag], names="real,imag")
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        file["#refs#/a"] = [0, 0]
    stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_elsewhere(stream, how):
    with Path("other.h5").open("wb") as other:
        save_hdf5(other, H=H)
    H.tofile("raw")
    with h5py.File(stream.name, "w") as file:
        if how == "link":
            file["H"] = h5py.ExternalLink("other.h5", "H")
        elif how == "raw":
            file.create_dataset("H", H.shape, H.dtype, external=[("raw", 0, H.nbytes)])
        else:
            layout = h5py.VirtualLayout(H.shape, H.dtype)
            layout[:] = h5py.VirtualSource("other.h5", "H", H.shape)
            file.create_virtual_dataset("H", layout)


def huge_dataset(stream):
    with h5py.File(stream.name, "w") as file:
        file.create_dataset("H", (10**6, 10**6), "f8", chunks=(9, 9))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def replay(make):
    def build(array=None, names=("a",), scenario=None, **keys):
        if array is not None:
            np.save("h.npy", array)
        settings = {"fading": "replay", "file": "h.npy", "start": "first"} | keys
        return make(settings, names, **{"subcarriers": 3} | (scenario or {}))

    return build


@pytest.fixture
def played(replay, sample):
    return lambda *args, frames=4, **keys: sample(replay(*args, **keys), range(frames))[1].squeeze()


@pytest.mark.parametrize(
    ("file", "save", "keys"),
    [
        ("h.npy", lambda f: np.save(f, np.asfortranarray(H).astype(">c8")), {}),
        ("H.NPZ", lambda f: np.savez(f, H), {}),
        ("h.npz", lambda f: np.savez_compressed(f, H=H, t=[1]), {"variable": "h"}),
        ("h.mat", lambda f: savemat(f, {"csi": H}), {}),
        ("h.mat", lambda f: savemat(f, {"csi": H}, format="4"), {}),
        ("h.mat", lambda f: savemat(f, {"a": "x", "H": H}, do_compression=True), {"variable": "H"}),
        ("h.mat", lambda f: savemat(f, {"s": {"n": 1, "t": {"H": H}}}), {"variable": "s.t.H"}),
        ("h.mat", lambda f: savemat(f, {"s": {"H": H}}), {}),
        ("h.mat", save_v73, {}),
        ("h.dat", lambda f: save_v73(f, "s/H"), {"variable": "s.H"}),
        ("h.h5", lambda f: save_hdf5(f, H=H), {}),
        ("h.mat", lambda f: save_hdf5(f, **{"run/H": H, "run/t": [1]}), {"variable": "/run/H"}),
        ("misnamed.mat", lambda f: np.save(f, H), {}),
        ("misnamed.dat", lambda f: savemat(f, {"csi": H}), {}),
    ],
)
def test_every_format_gives_the_same_channel(played, file, save, keys):
    with Path(file).open("wb") as stream:
        save(stream)
    assert played(file=file, **keys) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("array", "keys"),
    [
        (POWERS, {"values": "power"}),
        ((POWERS * 20).astype(np.uint8), {"values": "Power"}),
        (-np.sqrt(POWERS), {"values": "amplitude"}),
        (10 * np.log10(POWERS) - 90, {"values": "dB"}),
        (H.T, {"axes": ["subcarrier", "snapshot"]}),
        (H.T[:, :, None], {"axes": ["subcarrier", "snapshot", "user"]}),
        (np.pad(H, [(0, 0), (2, 2)], constant_values=np.nan), {"subcarrier_range": [2, 5]}),
        (np.insert(H, [0, 2], 0, axis=0), {"drop_empty": True}),
        (H[None, :, None, :, None], {"axes": ["snapshot", "subcarrier"]}),
        (H[None, None, :, None], {"axes": ["user", "snapshot", "subcarrier"]}),
        (H.T, {"axes": ["subcarrier", "snapshot", "rx_antenna", "tx_antenna"]}),
        (H.T[None, None], {"axes": ["rx_antenna", "TX-Antenna", "subcarrier", "snapshot"]}),
        (
            np.pad(H[None, :, None, :], [(1, 0), (0, 0), (2, 1), (0, 0)], constant_values=1),
            {
                "axes": ["batch", "snapshot", "tx_antenna", "subcarrier"],
                "pick": {"batch": 1, "tx_antenna": 2},
            },
        ),
    ],
)
def test_every_layout_gives_the_same_channel(played, array, keys):
    assert played(array, **keys) == pytest.approx(EXPECTED)


def test_a_wider_file_gives_its_first_stretch_of_signal_and_says_which(played):
    spike, guard = np.full((4, 1), 1e3), np.full((4, 4), 1e-3)
    capture = np.hstack([spike, H[:, :2], guard, H, 2 * H, 0 * guard, guard * np.nan])
    with pytest.warns(UserWarning, match="h.npy: subcarriers 7 to 9 of its 21 are used; set"):
        assert played(capture) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.hstack([H[:, :1], 0 * H, H]) * [1, 1, 1, 1, 1, 0, 1], "4 to 6 .* though 1 of them"),
        (np.ones((4, 11), complex) * [1, 1, 99, 1, 0, 0, 1, 0, 0, 1, 0], "3 to 5 .* though 2 of"),
        (H * [1, 0, 1], None),
        (np.insert(H, 2, 0, axis=0), "1 of its 5 snapshots are all zero"),
    ],
)
def test_what_may_be_a_fault_of_the_capture_is_pointed_out(replay, recwarn, array, message):
    replay(array)
    assert len(recwarn) == (message is not None)
    assert all(re.search(message, str(warning.message)) for warning in recwarn)


def test_a_spike_is_pointed_out_unless_the_range_was_chosen(replay, recwarn):
    array, wide = np.ones((4, 8), complex) * [99, 1, 1, 1, 1, 1, 1, 1], {"subcarriers": 8}
    replay(array, scenario=wide, subcarrier_range=[0, 7])
    assert not recwarn
    with pytest.warns(UserWarning, match="1 of them lie over 15 dB"):
        replay(array, scenario=wide)


@pytest.mark.parametrize(
    ("cell", "keys", "columns"),
    [
        ({"subcarriers": 6}, {}, [0, 0, 1, 1, 2, 2]),
        ({"subcarriers": 6, "control_subcarriers": 1}, {}, [0, 0, 1, 1, 2]),
        ({"subcarriers": 3}, {"subcarrier_range": [1, 2]}, [1, 1, 2]),
    ],
)
def test_a_value_may_be_held_over_several_subcarriers(played, cell, keys, columns):
    scenario = {"subcarriers": cell["subcarriers"], "cell": cell}
    found = played(H, scenario=scenario, subcarriers_per_value=2, **keys)
    assert found == pytest.approx(POWERS[:, columns] / POWERS[:, columns].mean())


def test_nulls_are_passed_over_in_held_values_too(played):
    with pytest.warns(UserWarning, match="values 2 to 4 of its 5"):
        padded = np.pad(H, [(0, 0), (2, 0)])
        found = played(padded, scenario={"subcarriers": 6}, subcarriers_per_value=2)
    assert found == pytest.approx(EXPECTED.repeat(2, axis=1))


def test_one_column_is_a_flat_channel(played):
    found = played(np.array([1, 3], np.int8) * 40, values="amplitude", axes=["snapshot"], frames=2)
    assert found == pytest.approx(np.array([[0.2] * 3, [1.8] * 3]))


@pytest.mark.parametrize(
    ("keys", "snapshots"),
    [
        ({}, [0, 1, 2, 3, 0, 1]),
        ({"snapshot_ms": 2.5}, [0, 0, 0, 1, 1, 2]),
        ({"snapshot_ms": 0.5}, [0, 2, 0, 2, 0, 2]),
    ],
)
def test_a_frame_meets_the_snapshot_in_force_at_its_tick(played, keys, snapshots):
    assert played(H, frames=6, **keys) == pytest.approx(EXPECTED[snapshots])


def test_without_looping_the_run_must_fit(replay, played):
    keys = {"loop": False, "snapshot_ms": 2, "start": None}
    assert played(H, frames=8, scenario={"frames": 8}, **keys)[::2] == pytest.approx(EXPECTED)
    with pytest.raises(ScenarioError, match="last 8 frames and the run 9"):
        replay(H, scenario={"frames": 8, "warmup_frames": 1}, **keys)


def test_users_who_share_a_recording_start_at_different_places(played):
    powers = np.arange(1.0, 1001)[:, None]
    found = played(powers, "abc", values="power", normalise="none", start=None, frames=1000)[..., 0]
    assert len(set(found[0])) == 3
    assert np.sort(found, axis=0) == pytest.approx(np.tile(powers, 3))


def test_each_user_has_its_own_part_of_the_file(played):
    array = np.stack([H, 7 * H[::-1], 0 * H])
    found = played(array, "abc", start=None)
    assert found == pytest.approx(np.stack([EXPECTED, EXPECTED[::-1], 0 * POWERS], axis=1))
    assert played(array, "b", user_index={"b": 1}) == pytest.approx(EXPECTED[::-1])


def test_normalisations(replay, played):
    assert played(H, normalise="none") == pytest.approx(POWERS)
    assert replay(H, normalise="none").mean_gains == pytest.approx(6.5)
    levelled = played(H * [[1], [0], [5], [1]], normalise="snapshot", drop_empty=False)
    assert levelled.mean(axis=1) == pytest.approx([1, 0, 1, 1])
    noise_w = 10**-20.4 * 15e3
    absolute = played(H * 1e-5, normalise="absolute", scenario={"link": {"gap_db": 10}})
    assert absolute == pytest.approx(POWERS * 1e-10 / noise_w / 10)


def test_coherence_is_measured_from_the_recording(replay):
    powers = np.random.default_rng(1).exponential(size=(2000, 3))
    assert replay(powers, values="power").coherence_s == 0
    assert replay(powers, values="power", snapshot_ms=5).coherence_s == pytest.approx(5e-3)
    held = replay(powers.repeat(20, axis=0), values="power")  # falls linearly, to 0.1 at 18
    assert held.coherence_s == pytest.approx(18e-3, abs=1.1e-3)
    assert not replay(H[:1]).is_random


@pytest.mark.parametrize(
    ("array", "keys", "message"),
    [
        (POWERS, {}, "real; say what they are"),
        (H, {"values": "power"}, "complex"),
        (-POWERS, {"values": "power"}, "snapshot 0, subcarrier 0 .* holds -1"),
        (np.where(POWERS == 8, np.nan, H), {}, "snapshot 2, subcarrier 1 .* holds .?nan"),
        (H * 1e200, {}, "must be finite"),
        (H * 0, {}, "every value is zero"),
        (H[:0], {}, "from 1 to 50,000,000"),
        (H.ravel(), {}, "set channel.axes"),
        (H.reshape(1, 12), {}, r'may be \["snapshot", "subcarrier"\] or \["subcarrier", "snap'),
        (H[None, None, :1], {}, "set channel.axes"),
        (H[None, None], {}, "set channel.axes .* DeepMIMO"),
        (H[None, 0, :, None], {"axes": ["snapshot", "subcarrier"]}, "one name for each"),
        (H, {"axes": ["rx_antenna", "subcarrier"]}, "4 along rx_antenna.*pick = { rx_antenna = 0"),
        (H, {"axes": ["site", "subcarrier"], "pick": {"site": 4}}, "from 0 to 3"),
        (H, {"scenario": {"subcarriers": 30}}, "resource block.*subcarriers_per_value = 12"),
        (H, {"scenario": {"subcarriers": 12}}, "subcarriers_per_value = 4"),
        (H, {"scenario": {"subcarriers": 48}}, "which axis is which"),
        (H, {"column": 1}, "not a text table"),
        (H.T, {}, "3 snapshots of 4 subcarriers, .* set channel.axes"),
        (np.ones((64, 3)) * 1j, {"scenario": {"subcarriers": 64}}, "which axis is which"),
        (np.ones((64, 3, 2)) * 1j, {"scenario": {"subcarriers": 64}}, "which axis is which"),
        (np.ones((3, 64, 2)) * 1j, {"scenario": {"subcarriers": 64}}, "which axis is which"),
        (H, {"axes": ["user", "snapshot", "subcarrier"]}, "one name for each"),
        (H[:, :2], {}, "too few for the cell's 3"),
        (H, {"subcarrier_range": [1, 3]}, "numbered 0 to 2"),
        (H, {"variable": "H"}, "no named variables"),
        (H, {"normalise": "absolute"}, "above 0 dB"),
        (H, {"user_index": {"a": 0}}, "no axis for users"),
        (np.stack([H, H]), {}, "2 users and the scenario 1"),
        (np.stack([H, H]), {"user_index": {"a": 2}}, "from 0 to 1"),
        (np.stack([H, H]), {"user_index": {"A": 0}}, "did you mean 'a'"),
        (np.array([{"h": H}]), {}, "object data"),
    ],
)
def test_an_unusable_array_is_explained(replay, array, keys, message):
    with pytest.raises(ScenarioError, match=f"h.npy: .*{message}"):
        replay(array, **keys)


def test_a_single_snapshot_may_have_lost_its_axis(played):
    axes = ["rx_antenna", "tx_antenna", "subcarrier", "snapshot"]
    found = played(H.reshape(2, 2, 3), axes=axes, pick={"rx_antenna": 1, "tx_antenna": 0}, frames=1)
    assert found == pytest.approx(POWERS[2] / 8)


def huge_header(stream):
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)


@pytest.mark.parametrize(
    ("save", "keys", "message"),
    [
        (lambda f: None, {}, "empty"),
        (lambda f: f.write(bytes(range(1, 256)) * 2 + b"\0"), {}, "neither text nor"),
        (lambda f: f.write(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF"), {}, "cannot be read"),
        (huge_dataset, {}, "from 1 to 50,000,000"),
        (lambda f: save_v73(f, kind=b"char"), {}, "char data"),
        (lambda f: save_hdf5(f, **{"s/a": H, "s/b": H}), {"variable": "s"}, "holds s/a, s/b"),
        (lambda f: save_elsewhere(f, "link"), {"variable": "H"}, "no array"),
        (lambda f: save_elsewhere(f, "raw"), {}, "other files"),
        (lambda f: save_elsewhere(f, "virtual"), {}, "other files"),
        (huge_header, {}, "from 1 to 50,000,000"),
        (lambda f: np.savez(f), {}, "no array"),
        (lambda f: savemat(f, {"a": H, "b": H}), {}, "a, b; set channel.variable"),
        (lambda f: savemat(f, {"csi_buff": H}), {"variable": "csi_buf"}, "mean 'csi_buff'"),
        (lambda f: savemat(f, {"s": {"h": "text"}}), {}, "text data"),
    ],
)
def test_an_unusable_file_is_explained(replay, save, keys, message):
    with Path("h.mat").open("wb") as stream:
        save(stream)
    with pytest.raises(ScenarioError, match=f"h.mat: .*{message}"):
        replay(file="h.mat", **keys)


@pytest.mark.parametrize("file", ["h.npy", "h.npz", "h.mat"])
def test_a_file_cut_short_is_refused(replay, file):
    np.save("h.npy", H), np.savez("h.npz", H), savemat("h.mat", {"h": H})
    whole = Path(file).read_bytes()
    for length in range(1, len(whole), 29):
        Path(file).write_bytes(whole[:length])
        with pytest.raises(ScenarioError, match=file):
            replay(file=file)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"axes": ["snapshot", "subcarriers"]}, "did you mean 'subcarrier'"),
        ({"pick": {"tx_antenna": 0}}, "pick cannot take 'tx_antenna'"),
        ({"column": 0}, "counted from 1"),
    ],
)
def test_a_key_that_cannot_be_meant_is_refused(replay, keys, message):
    with pytest.raises(ScenarioError, match=message):
        replay(H, **keys)


@pytest.mark.skipif(sys.platform != "linux", reason="readers are isolated only on Linux")
@pytest.mark.parametrize("read", [os.abort, lambda: sum(range(10**12))])
def test_a_reader_that_crashes_or_hangs_gives_an_error(monkeypatch, read):
    monkeypatch.setattr(isolation, "_CPU_S", 0.02)
    with pytest.raises(ScenarioError, match="crashed or never finished"):
        isolation.read_isolated(Path(__file__), read)
