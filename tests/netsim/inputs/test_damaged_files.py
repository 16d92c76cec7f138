"""A damaged file gives a result or our own error: never another exception, a crash or a hang."""

import io
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from netsim.errors import ScenarioError
from netsim.inputs.channel.files import isolation
from netsim.inputs.channel.files.recording import read_recording
from netsim.scenario.loading import load_scenario
from traffic.tables.errors import TableError
from traffic.traces.files import read_trace
from traffic.traces.recording import Request

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

H = np.arange(1.0, 13).reshape(4, 3) * (1 + 1j)
USER = {"name": "u", "snr_db": 0, "bits": 8, "deadline_ms": 1, "error_target": 0.1}
USER["traffic"] = {"kind": "periodic", "period_ms": 1}
BY_POSITION = {"time_column": 2, "time_unit": "s", "size_column": 1, "size_unit": "bytes"}
TRACES = [
    (["time_s", "bytes", "note"], ["{n}.5", "6{n}", '"a, b"'], {"fields": frozenset(["note"])}),
    (["time", "bits"], ["2024-01-31 12:00:0{n}.5Z", "8"], {}),
    (["# gap_ms", "bytes"], ["0.{n}", "60"], {"from_first_row": True}),
    (["frame.number", "_ws.col.Info", "frame.time_delta"], ["{n}", "a, {n}", "0.1"], {}),
    ([], ["6{n}", "0.{n}"], BY_POSITION),
    ([], ["6{n}", "0.{n}"], {}),
]
CHANNELS = [
    (["snr_db"], ["-{n},5"], {"drop_empty": True}),
    (["time_ms", "ue", "SINR (dB)"], ["{n}", "1", "2{n}.5"], {"snapshot_ms": 1}),
    (["time", "sb0", "sb1", "sb2"], ["12:00:0{n}", "1", "{n}", "2"], {"values": "power"}),
    ([], ["1.5", "-{n}", "3"], {"values": "db"}),
    ([], ["{n}", "0.5"], {"values": "amplitude", "column": 2}),
]
SPLINTERS = [*'"#%,;|\t \n\r\0-:.e', "", "nan", "inf", "1e999", "1e-9999999999999999999", "\xb2"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999),
        st.integers(0, 9),
        st.sampled_from(SPLINTERS).map(str.encode) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=5,
)


def damaged(content, edits, keeps_length=False):
    for place, length, new in edits:
        place %= len(content) + 1
        content = content[:place] + new + content[place + (len(new) if keeps_length else length) :]
    return content


@st.composite
def tables(draw, kinds):
    names, cells, keys = draw(st.sampled_from(kinds))
    separator = draw(st.sampled_from([",", ";", "\t", "|", "  "]))
    rows = [separator.join(cells).format(n=n) for n in range(draw(st.integers(1, 5)))]
    text = "\n".join([draw(st.sampled_from(["", "Run 7"])), separator.join(names), *rows])
    return damaged(
        text.encode(draw(st.sampled_from(["utf-8"] * 4 + ["utf-16"]))), draw(EDITS)
    ), keys


def hdf5(stream):
    with h5py.File(stream, "w") as file:
        file.create_dataset("run/H", data=H.T, compression="gzip").attrs["MATLAB_class"] = "double"


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


ARRAYS = {
    "npy": lambda stream: np.save(stream, H),
    "npz": lambda stream: np.savez_compressed(stream, H=H),
    "mat4": lambda stream: savemat(stream, {"H": H}, format="4"),
    "mat5": lambda stream: savemat(stream, {"s": {"H": H}}),
    "hdf5": hdf5,
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file.mat"


def replay(file, content, keys):
    file.write_bytes(content)
    channel = {"fading": "replay", "file": file, **keys}
    scenario = load_scenario({"cell": {"subcarriers": 3}, "channel": channel, "users": [USER]})
    with suppress(ScenarioError):
        powers = read_recording(scenario).powers
        assert powers.size and np.isfinite(powers).all() and (powers >= 0).all()


@settings(max_examples=60)
@given(table=tables(TRACES))
def test_traces(file, table):
    file.write_bytes(table[0])
    with suppress(TableError):
        recording = read_trace(file, Request(**table[1]))
        assert np.isfinite(recording.time_s).all() and (recording.time_s >= 0).all()
        recording.sizes(recording.rows({}))


@settings(max_examples=40)
@given(table=tables(CHANNELS))
def test_channel_tables(file, table):
    replay(file, *table)


@pytest.mark.parametrize("kind", ARRAYS)
@settings(max_examples=6)
@given(edits=EDITS)
def test_arrays(file, kind, edits):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(isolation, "_CPU_S", 0.5)
        replay(file, damaged(saved(ARRAYS[kind]), edits, keeps_length=True), {})
