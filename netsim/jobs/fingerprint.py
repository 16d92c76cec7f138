"""What is known of a job before it runs, as one hash. Its plug-ins' reads are recorded later."""

import dis
import hashlib
import io
import os
import sys
import types
from collections.abc import Iterator
from functools import cache
from itertools import filterfalse
from pathlib import Path
from typing import Any

import cloudpickle
from numba.core.dispatcher import Dispatcher

from netsim import plugins
from netsim.errors import PluginError
from netsim.jobs.job import Job
from netsim.jobs.ledger import InputLedger
from netsim.jobs.reads import Plugins
from netsim.jobs.software import find_package, is_installed, is_provided
from netsim.scenario.section import Section
from netsim.storage.names import short_hash

CachedFunction: Any = type(cache(abs))
# What Python itself writes into a class, some of it only once the class has been used.
_BOOKKEEPING = (
    *("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "__module__", "__doc__"),
    *("__annotations__", "_abc_impl"),
)


class Needs:
    """What one job depends on, as far as that is known before it runs."""

    fingerprint: str  # the same in any process and folder, while the job is the same
    plugins: Plugins  # the user's code in the job

    def __init__(self, job: Job, ledger: InputLedger) -> None:
        self.files: set[Path] = set()  # the traces, channel files and plug-ins of the scenario
        self.mentioned: set[Path] = set()  # the files that plug-ins' options and attributes name
        self.unreachable: set[types.ModuleType] = set()  # sent whole, as workers cannot import them
        self.has_full_path = False  # whether any option or attribute is an absolute path
        self._plugin_files: dict[Path, None] = {}
        self._modules: set[str] = set()
        self._ledger = ledger
        try:
            description = [self._table(job.function), self._table(job.scenario)]
        except Exception as error:
            raise cannot_send(error) from error
        modules = sorted(filterfalse(is_provided, self._modules))
        self.plugins = Plugins(tuple(self._plugin_files), tuple(modules))
        self.fingerprint = ledger.fingerprint(description, self.plugins)

    def text(self, text: str) -> Any:
        """What to hash for a text in a plug-in, which may name its data or a plug-in it wraps."""
        file = plugins.plugin_file(text)
        if file and os.path.isfile(file):  # noqa: PTH113, unlike Path it takes any text
            return plugins.label(text), self._plugin_file(file.resolve())
        if os.path.isfile(text):  # noqa: PTH113
            self.mentioned.add(Path(text).resolve())
        self.has_full_path |= os.path.isabs(text)  # noqa: PTH117
        return text

    def can_import(self, module: types.ModuleType | None) -> bool:
        """Whether a worker can import the module. Either way, it is noted as one of the job's."""
        top = module.__name__.partition(".")[0] if module else "__main__"
        self._modules.add(top)
        if module is None or top == "__main__":
            return False
        if is_provided(top) or is_installed(getattr(module, "__file__", "")) or find_package(top):
            return True
        self.unreachable.add(module)
        return False

    def _table(self, value: Any, key: str = "") -> Any:
        """What to hash for a part of the scenario. The key tells what the value means."""
        if isinstance(value, Section):
            keys = [key for key in type(value).model_fields if key != "description"]
            return [(key, self._table(getattr(value, key), key)) for key in keys]
        if type(value) is list:
            return [self._table(item, key) for item in value]
        if key == "scheduler":
            return [(name, self._table(settings)) for name, settings in value.items()]
        if isinstance(value, Path):
            self.files.add(value)
            return value.suffixes, self._ledger.digest(value)
        if isinstance(value, str):
            return self._reference(value) if key in ("use", "schedulers") else value
        if value is None or type(value) in (bool, int, float):
            return value
        pickled = io.BytesIO()
        _StablePickler(pickled, self).dump(value)
        return hashlib.sha256(pickled.getvalue()).hexdigest()

    def _reference(self, reference: str) -> Any:
        if file := plugins.plugin_file(reference):
            return plugins.label(reference), self._plugin_file(file)
        kinds = ("scheduler", "traffic source", "channel model")
        targets = [plugins.registered(kind).get(reference, reference) for kind in kinds]
        for module, colon, _ in (target.partition(":") for target in targets):
            if colon:
                self._modules.add(module.partition(".")[0])
        return targets

    def _plugin_file(self, file: Path) -> str:
        self.files.add(file)
        self._plugin_files[file] = None
        return self._ledger.digest(file)


class _StablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out what differs between processes, such as the id of a notebook's class.

    Its pickles are only hashed, and could not be loaded.
    """

    def __init__(self, file: io.BytesIO, needs: Needs) -> None:
        super().__init__(file)
        self._needs = needs

    def persistent_id(self, value: Any) -> Any:
        """Pickle would tell equal values apart by whether they are one object."""
        if type(value) is str or isinstance(value, Path):
            return short_hash(self._needs.text(str(value)))
        if type(value) is bytes:
            return hashlib.sha256(value).digest()
        if type(value) is tuple:
            return ["tuple", *value]
        if type(value) in (set, frozenset):
            return ["set", *sorted(value, key=repr)]
        if isinstance(value, types.CodeType):
            return ["code", value.co_code, value.co_names, value.co_varnames, value.co_consts]
        return None

    def reducer_override(self, value: Any) -> Any:
        """The contents go in as state, which unlike arguments may lead back to the value."""
        contents = self._contents(value)
        return NotImplemented if contents is None else (object, (), contents)

    def _contents(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType) and not self._needs.can_import(value):
            return {key: item for key, item in vars(value).items() if not key.startswith("__")}
        if isinstance(value, type | types.FunctionType):
            return None if value is object else self._definition(value)
        if isinstance(value, Dispatcher | CachedFunction):  # pickled with a random id, or by name
            return value.__wrapped__
        return None

    def _definition(self, thing: Any) -> Any:
        name = thing.__qualname__
        if self._needs.can_import(sys.modules.get(thing.__module__)) and "<" not in name:
            return thing.__module__, name
        if isinstance(thing, type):
            body = {key: item for key, item in vars(thing).items() if key not in _BOOKKEEPING}
            return name, thing.__bases__, dict(sorted(body.items()))
        names = sorted(set(_global_names(thing.__code__)))
        used = {key: thing.__globals__[key] for key in names if key in thing.__globals__}
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        defaults = thing.__defaults__, thing.__kwdefaults__
        return name, thing.__code__, defaults, cells, used, vars(thing)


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
