import warnings

import pytest

from traffic.tables.names import name_key
from traffic.traces.files import read_trace
from traffic.traces.recording import Request


@pytest.fixture
def read(tmp_path):
    def read(content, fields=(), **request):
        path = tmp_path / "capture.dat"
        path.write_bytes(content)
        return read_trace(path, Request(fields=frozenset(map(name_key, fields)), **request))

    return read


@pytest.fixture
def choose(read):
    """The size in bytes of each chosen packet by its number, and the notes."""

    def choose(content, **wanted):
        recording = read(content, wanted)
        with warnings.catch_warnings(record=True, action="always") as told:
            rows = recording.rows({name: [str(value)] for name, value in wanted.items()})
        notes = tuple(str(warning.message).partition(": ")[2] for warning in told)
        sizes = dict(zip(recording.row_numbers[rows], recording.sizes(rows) // 8, strict=True))
        assert len(sizes) == len(rows)
        return sizes, recording.notes + notes

    return choose
