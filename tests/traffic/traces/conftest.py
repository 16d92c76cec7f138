import pytest

from traffic.traces.files import read_trace
from traffic.traces.recording import Request


@pytest.fixture
def read(tmp_path):
    def read(content, **request):
        path = tmp_path / "trace.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, Request(**request))

    return read
