"""The files that a run's plug-ins read, so that its result can keep them with the other inputs."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from netsim import plugins
from netsim.jobs.reads import Plugins
from netsim.jobs.recorder import Recorder
from netsim.scenario.inputs import digest

Result = TypeVar("Result")
_read_so_far: dict[Plugins, set[Path]] = {}  # a module reads at its import only in the first run


class PluginInputs:
    """Adds to `inputs`, which has the digest of each file that the scenario names."""

    def __init__(self, inputs: dict[str, str]) -> None:
        self._inputs = inputs
        self._plugins = Plugins(tuple(Path(name) for name in inputs if name.endswith(".py")))
        self._recorder = Recorder(self._plugins)
        plugins.forget_files_and_helpers()

    def call(self, function: Callable[[], Result]) -> Result:
        result, files = self._recorder.call(function), _read_so_far.setdefault(self._plugins, set())
        for key, state in self._recorder.reads(self._plugins.relative).items():
            if self._plugins.state(*key) == state:  # and so it is not a log
                files.update(self._plugins.files_of(*key))
        for file in sorted(files):
            if file.is_file() and str(file.resolve()) not in self._inputs:
                self._inputs[str(file)] = digest(file)
        return result
