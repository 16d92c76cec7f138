"""The files that a run's plug-ins read, so that its result can keep them with the other inputs."""

from collections.abc import Callable
from pathlib import Path

from netsim import plugins
from netsim.jobs.reads import Plugins
from netsim.jobs.recorder import ReadRecorder, Returned
from netsim.scenario.inputs import digest

# What a module reads when it is imported is seen only in the first run, so it is remembered.
_read_so_far: dict[Plugins, set[Path]] = {}


class PluginInputs:
    """Adds the files that plug-ins read to `inputs`, which maps each input to its digest."""

    def __init__(self, inputs: dict[str, str]) -> None:
        self._inputs = inputs
        self._plugins = Plugins(tuple(Path(name) for name in inputs if name.endswith(".py")))
        self._recorder = ReadRecorder(self._plugins)
        plugins.forget_files_and_helpers()

    def call(self, function: Callable[[], Returned]) -> Returned:
        result = self._recorder.call(function)
        files = _read_so_far.setdefault(self._plugins, set())
        for key, state in self._recorder.reads(self._plugins.relative).items():
            if self._plugins.state(*key) == state:  # a file that changed during the run is a log
                files.update(self._plugins.files_of(*key))
        for file in sorted(files):
            if file.is_file() and str(file.resolve()) not in self._inputs:
                self._inputs[str(file)] = digest(file)
        return result
