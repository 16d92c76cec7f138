"""The files that a run's plug-ins read, so that its result can keep them with the other inputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from netsim import plugins
from netsim.jobs.reads import Plugins
from netsim.jobs.recorder import Recorder
from netsim.scenario.inputs import digest

_read_so_far: dict[Plugins, set[Path]] = {}  # a module reads at its import only in the first run


class PluginInputs:
    """Adds to `inputs`, which has the digest of each file that the scenario names."""

    def __init__(self, inputs: dict[str, str]) -> None:
        self._inputs = inputs
        self._plugins = Plugins(tuple(Path(name) for name in inputs if name.endswith(".py")))
        self._recorder = Recorder(self._plugins)
        plugins.forget_files()

    @contextmanager
    def recording(self) -> Iterator[None]:
        if not self._plugins.files:
            yield
            return
        with self._recorder.recording():
            yield
        files = _read_so_far.setdefault(self._plugins, set())
        files.update(file for file in self._files() if str(file.resolve()) not in self._inputs)
        self._inputs |= {str(file): digest(file) for file in sorted(files) if file.is_file()}

    def _files(self) -> Iterator[Path]:
        for (kind, name), state in self._recorder.reads(self._plugins.relative).items():
            if kind == "loaded earlier":
                yield from self._plugins.loaded_beside()
            for file in self._plugins.files_of(kind, name):
                if file.is_file() and digest(file) in state:  # and so it is not a log
                    yield file
