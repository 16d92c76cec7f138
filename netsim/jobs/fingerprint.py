"""Everything that a job's result depends on, as one hash and a list of files.

A pickle will not do: that of a class from a script or a notebook differs in every process.
"""

import dis
import hashlib
import os
import re
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from netsim import plugins
from netsim.errors import PluginError
from netsim.jobs.job import Job
from netsim.jobs.modules import Imports, find_package, is_installed, is_provided, software
from netsim.scenario.inputs import digest
from netsim.scenario.section import Section
from netsim.storage.files import stamp

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))
_MODULE_REFERENCE = re.compile(r"[\w.]+:\w+")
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
        self._imports: dict[str | Path, Imports] = {}

    def digest(self, file: Path) -> str:
        if file not in self.digests:
            self._stamps[file] = stamp(file)
            self.digests[file] = digest(file)
        return self.digests[file]

    def provenance(self) -> dict[str, Any]:
        """For a manifest."""
        inputs = {str(file): digest for file, digest in self.digests.items()}
        return {"inputs": inputs, "versions": self.software}

    def has_changed(self, file: Path) -> bool:
        return stamp(file) != self._stamps[file]

    def imports(self, code: str | Path) -> Imports:
        """Of a module, by name, or of a plug-in file."""
        if code not in self._imports:
            imports = self._imports[code] = Imports()
            if isinstance(code, Path):
                imports.add_file(code, code.parent)
            else:
                imports.add_module(code, Path.cwd())
        return self._imports[code]


class Needs:
    """One job's needs.

    Attributes:
        fingerprint: the same in any process and folder, while the result would be the same.
        files: traces, channel files and the user's own code.
        mentioned: files that an option, an object or code names. They may be logs.
        roots: the folders that the user's modules are imported from.
        unreachable: modules that a worker could not import, whose code must travel in the job.
    """

    def __init__(self, job: Job, sources: Sources) -> None:
        self.files: set[Path] = set()
        self.mentioned: set[Path] = set()
        self.roots: dict[Path, None] = {}
        self.unreachable: set[types.ModuleType] = set()
        self._sources = sources
        self._open: list[int] = []
        try:
            description = [sources.software, self._value(job.function), self._table(job.scenario)]
        except Exception as error:
            raise cannot_send(error) from error
        self.fingerprint = _hash(repr(description).encode())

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
            return plugins.label(reference), self._code(file)
        kinds = ("scheduler", "traffic source", "channel model")
        targets = [plugins.registered(kind).get(reference, reference) for kind in kinds]
        modules = [name.partition(":")[0] for name in targets if _MODULE_REFERENCE.match(name)]
        return targets, [self._code(module) for module in modules]

    def _code(self, code: str | Path) -> Any:
        imports = self._sources.imports(code)
        self.files.update(imports.files)
        self.mentioned.update(imports.mentioned)
        self.roots |= imports.roots
        files = imports.files | imports.mentioned
        return [self._sources.digest(file) for file in files], imports.versions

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
            return plugins.label(text), self._code(file.resolve())
        if os.path.isfile(text):  # noqa: PTH113
            self.mentioned.add(file := Path(text).resolve())
            return str(text), self._sources.digest(file)
        return str(text)

    def _contents(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [self._value(item) for item in value]
        if type(value) is dict:
            return [(self._value(key), self._value(item)) for key, item in value.items()]
        if type(value) in (set, frozenset):
            return sorted(repr(self._value(item)) for item in value)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, _hash(value.tobytes())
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
            return module.__name__, self._code(module.__name__)
        public = {key: item for key, item in vars(module).items() if not key.startswith("__")}
        return self._value(public)

    def _definition(self, thing: Any) -> Any:
        name, module = thing.__qualname__, sys.modules.get(thing.__module__)
        if module and self._can_import(module):
            code = self._code(module.__name__)
            if "<" not in name:
                return module.__name__, name, code
        if isinstance(thing, type):
            body = {key: item for key, item in vars(thing).items() if key not in _BOOKKEEPING}
            return name, self._value([thing.__bases__, dict(sorted(body.items()))])
        names = sorted(set(_arguments(thing.__code__, "LOAD_GLOBAL", "LOAD_NAME")))
        used = {key: thing.__globals__[key] for key in names if key in thing.__globals__}
        imported = [self._code(key) for key in _arguments(thing.__code__, "IMPORT_NAME")]
        parts = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, thing.__closure__]
        return name, imported, self._value([*parts, used, vars(thing)])

    def _can_import(self, module: types.ModuleType) -> bool:
        top = module.__name__.partition(".")[0]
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


def _arguments(code: types.CodeType, *operations: str) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in operations)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _arguments(constant, *operations)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
