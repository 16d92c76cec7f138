"""What is known of a job before it runs, as one hash. Its plug-ins' reads are recorded later.

A pickle will not do: that of a class from a script or a notebook differs in every process.
"""

import dis
import os
import sys
import types
from collections.abc import Iterator
from functools import cache
from itertools import filterfalse
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from netsim import plugins
from netsim.errors import PluginError
from netsim.jobs.job import Job
from netsim.jobs.reads import (
    FOLDER,
    MISSING,
    PATH_KINDS,
    Plugins,
    Reads,
    find_package,
    is_installed,
    is_provided,
    look_afresh,
    short_hash,
)
from netsim.jobs.software import software
from netsim.scenario.inputs import digest
from netsim.scenario.section import Section
from netsim.storage.files import stamp

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
# What Python itself writes into a class, some of it only once the class has been used.
_BOOKKEEPING = (
    *("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__module__", "__doc__"),
    *("__annotations__", "_abc_impl"),
)


class Sources:
    """Reads each file once for a batch of jobs, and notices if one changes afterwards."""

    def __init__(self) -> None:
        self.software = software()
        self.digests: dict[Path, str] = {}
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self.state = cache(Plugins.state)
        self.may_give_full_path = cache(Plugins.may_give_full_path)
        self.files_of = cache(Plugins.files_of)
        self._twins: dict[str, list[Plugins]] = {}
        look_afresh()

    def digest(self, file: Path) -> str:
        if file not in self._stamps:
            self._stamps[file] = stamp(file)
            self.digests[file] = digest(file)
        return self.digests[file]

    def provenance(self) -> dict[str, Any]:
        """For a manifest."""
        inputs = {str(file): digest for file, digest in self.digests.items()}
        return {"inputs": inputs, "versions": self.software}

    def fingerprint(self, description: object, of: Plugins) -> str:
        """Copies of a plug-in in two folders have other neighbours, so each gets a number."""
        twins = self._twins.setdefault(short_hash(repr(description).encode()), [])
        if of not in twins:
            twins.append(of)
        return short_hash(repr([self.software, description, twins.index(of)]).encode())

    def has_changed(self, file: Path) -> bool:
        return stamp(file) != self._stamps[file]


class Needs:
    """One job's needs.

    Attributes:
        fingerprint: the same in any process and folder, while the job is the same.
        files: the traces, channel files and plug-in files that the scenario names.
        plugins: the user's code in the job.
        has_objects: whether any of that code was given as a class or an object.
        unreachable: modules that a worker could not import, whose code must travel in the job.
    """

    def __init__(self, job: Job, sources: Sources) -> None:
        self.files: set[Path] = set()
        self.unreachable: set[types.ModuleType] = set()
        self._plugin_files: dict[Path, None] = {}
        self._named_modules: set[str] = set()
        self._modules_of_objects: set[str] = set()
        self._mentioned: set[Path] = set()
        self._sources = sources
        self._open: list[int] = []
        try:
            description = [self._value(job.function), self._table(job.scenario)]
        except Exception as error:
            raise cannot_send(error) from error
        self.has_objects = not all(map(is_provided, self._modules_of_objects))
        modules = sorted(filterfalse(is_provided, self._named_modules | self._modules_of_objects))
        mentioned = sorted(self._mentioned)
        self.plugins = Plugins(tuple(self._plugin_files), tuple(modules), tuple(mentioned))
        self.fingerprint = sources.fingerprint(description, self.plugins)
        self._has_full_path = self.plugins.top_folder in repr(description)

    def differences(self, reads: Reads) -> list[tuple[str, str]]:
        """The kinds and names of those reads that would now give something else."""
        return [key for key, state in reads.items() if self.state(*key) != state]

    def accept(self, reads: Reads) -> None:
        """Count the files that a result's plug-ins read among the inputs in a manifest."""
        for (kind, name), state in reads.items():
            files = self._sources.files_of(self.plugins, kind, name)
            for file, content in zip(files, state.split(), strict=False):
                if content not in (MISSING, FOLDER) and state == self.state(kind, name):
                    self._sources.digests.setdefault(file, content)
            if kind == "loaded earlier" and name in sys.modules:
                for helper in self.plugins.loaded_beside():
                    self._sources.digest(helper)

    def anchored(self, reads: Reads) -> Reads:
        """A path that is written out in full does not move with the project, nor may its result."""
        if not any(kind in PATH_KINDS for kind, _ in reads):
            return reads
        if self._has_full_path or self._sources.may_give_full_path(self.plugins, frozenset(reads)):
            return reads | {("place", "base"): self.state("place", "base")}
        return reads

    def state(self, kind: str, name: str) -> str:
        """As this batch of jobs first found it, so that all its results have the same inputs."""
        return self._sources.state(self.plugins, kind, name)

    def _table(self, value: Any, key: str = "") -> Any:
        """A part of the scenario, where the key tells what a value means."""
        if isinstance(value, Section):
            keys = [key for key in type(value).model_fields if key != "description"]
            return [(key, self._table(getattr(value, key), key)) for key in keys]
        if type(value) is list:
            return [self._table(item, key) for item in value]
        if key == "scheduler":
            return [(name, self._table(settings)) for name, settings in value.items()]
        if isinstance(value, Path):
            self.files.add(value)
            return value.suffixes, self._sources.digest(value)
        if isinstance(value, str):
            return self._reference(value) if key in ("use", "schedulers") else value
        return self._value(value)

    def _reference(self, reference: str) -> Any:
        if file := plugins.plugin_file(reference):
            return plugins.label(reference), self._plugin_file(file)
        kinds = ("scheduler", "traffic source", "channel model")
        targets = [plugins.registered(kind).get(reference, reference) for kind in kinds]
        for module, colon, _ in (target.partition(":") for target in targets):
            if colon:
                self._named_modules.add(module.partition(".")[0])
        return targets

    def _plugin_file(self, file: Path) -> str:
        self.files.add(file)
        self._plugin_files[file] = None
        return self._sources.digest(file)

    def _value(self, value: Any) -> Any:
        if isinstance(value, str | Path):
            return self._text(value)
        if type(value) in _PLAIN:
            return value
        if id(value) in self._open:
            return "cycle", self._open.index(id(value))
        self._open.append(id(value))
        try:
            return type(value).__name__, self._contents(value)
        finally:
            self._open.pop()

    def _text(self, text: str | Path) -> Any:
        """A plug-in's option may name its data, or another plug-in that it wraps."""
        file = plugins.plugin_file(text)
        if file and os.path.isfile(file):  # noqa: PTH113, unlike Path it takes any text
            return plugins.label(text), self._plugin_file(file.resolve())
        if os.path.isfile(text):  # noqa: PTH113
            self._mentioned.add(Path(text).resolve())
        return str(text)

    def _contents(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [self._value(item) for item in value]
        if type(value) is dict:
            return [(self._value(key), self._value(item)) for key, item in value.items()]
        if type(value) in (set, frozenset):
            return sorted(repr(self._value(item)) for item in value)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, short_hash(value.tobytes())
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, types.CodeType):
            constants = [self._value(constant) for constant in value.co_consts]
            return value.co_code, value.co_names, value.co_varnames, constants
        if isinstance(value, type | types.FunctionType):
            return self._definition(value)
        if "py_func" in getattr(value, "__dict__", {}):
            return self._value(value.py_func)  # compiled by numba, which pickles a random id
        return self._reduced(value)

    def _module(self, module: types.ModuleType) -> Any:
        if self._can_import(module):
            return module.__name__
        public = {key: item for key, item in vars(module).items() if not key.startswith("__")}
        return self._value(public)

    def _definition(self, thing: Any) -> Any:
        name, module = thing.__qualname__, sys.modules.get(thing.__module__)
        if module and self._can_import(module) and "<" not in name:
            return module.__name__, name
        if module is None:
            self._modules_of_objects.add("__main__")
        if isinstance(thing, type):
            body = {key: item for key, item in vars(thing).items() if key not in _BOOKKEEPING}
            return name, self._value([thing.__bases__, dict(sorted(body.items()))])
        names = sorted(set(_global_names(thing.__code__)))
        used = {key: thing.__globals__[key] for key in names if key in thing.__globals__}
        parts = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, thing.__closure__]
        return name, self._value([*parts, used, vars(thing)])

    def _can_import(self, module: types.ModuleType) -> bool:
        top = module.__name__.partition(".")[0]
        self._modules_of_objects.add(top)
        if top == "__main__":
            return False
        if is_provided(top) or is_installed(Path(getattr(module, "__file__", None) or "")):
            return True
        if find_package(top):
            return True
        self.unreachable.add(module)
        return False

    def _reduced(self, value: Any) -> Any:
        """Any other object is what pickle would rebuild it from."""
        if isinstance(value, types.CellType):
            return self._value(value.cell_contents)
        if isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
            return value.__name__
        reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(recipe, str):  # a name; that of a decorated function says nothing of its code
            return recipe, self._value(getattr(value, "__wrapped__", None))
        parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        return getattr(parts[0], "__name__", ""), self._value(parts[1:] if reducer else parts)


def cannot_send(error: Exception) -> PluginError:
    return PluginError(
        f"a plug-in or its options cannot be copied to the workers ({plugins.describe(error)}); "
        "open files and locks inside its methods, or give it as file.py:Class"
    )


def _global_names(code: types.CodeType) -> Iterator[str]:
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)
