"""Finding and building plug-ins: by name, `file.py:Class`, `module:Class` or object."""

import ast
import hashlib
import importlib
import inspect
import sys
import traceback
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ExtensionFileLoader, PathFinder
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.errors import PluginError, suggest
from netsim.installation import refuse_hidden
from schedulers import BUILT_INS

if TYPE_CHECKING:
    from schedulers.contract import Scheduler

FILE_MODULE = "netsim_plugin_"  # how the name of a plug-in file's module starts
BUILD_EVENT = "netsim.plugins.build"  # an audit event, with a plug-in's module and input files
_KINDS = {  # the method that each kind of plug-in must have, and its group of entry points
    "scheduler": ("schedule", "netsim.schedulers"),
    "traffic source": ("arrivals", "netsim.traffic"),
    "channel model": ("fading", "netsim.channels"),
}
_helper_folders: dict[str, Path] = {}  # the folder of each module found only beside a plug-in


def get_scheduler(scheduler: Any, /, **options: Any) -> "Scheduler":
    """Build a scheduler, to call it on a frame or to wrap it in your own.

    Args:
        scheduler: A name such as "sca", "file.py:Class", "module:Class" or a class. An object is
            returned as it is, and takes no options.
        **options: Keyword arguments for the scheduler's class.

    Returns:
        A :class:`Scheduler`.

    Raises:
        PluginError: The scheduler cannot be found or built, or has no such option.

    Example:
        >>> import netsim
        >>> scheduler = netsim.get_scheduler("proportional-fair", window_frames=50)
        >>> netsim.run("default", scheduler, frames=100)
        <Result of proportional-fair: 400 packets>
    """
    built: Scheduler = build("scheduler", scheduler, options)
    return built


@cache
def registered(kind: str) -> dict[str, str]:
    """Name -> `module:Class` of the built-in and installed plug-ins of one kind."""
    built_in = BUILT_INS if kind == "scheduler" else {}
    _, group = _KINDS[kind]
    installed = {point.name: point.value for point in entry_points(group=group)}
    return built_in | {name: value for name, value in installed.items() if name not in built_in}


def build(kind: str, reference: Any, options: Mapping[str, Any]) -> Any:
    """A new instance of the plug-in; an instance that was given is returned as it is."""
    method, _ = _KINDS[kind]
    name = label(reference)
    plugin = find(kind, reference) if isinstance(reference, str) else reference
    sys.audit(BUILD_EVENT, getattr(plugin, "__module__", ""), _input_files(plugin, name))
    if inspect.isclass(plugin) or (inspect.isfunction(plugin) and isinstance(reference, str)):
        _check_options(f"{kind} '{name}'", plugin, options)
        try:
            plugin = plugin(**options)
        except Exception as error:
            raise PluginError(f"{kind} '{name}' could not be built: {describe(error)}") from error
    elif options:
        raise PluginError(f"{kind} '{name}' is already built and takes no options; give its class")
    if not callable(getattr(plugin, method, None)):
        raise PluginError(f"{kind} '{name}' has no method {method}(); give a class that has one")
    return plugin


def find(kind: str, reference: str) -> Any:
    """What a name, `file.py:Class` or `module:Class` points to."""
    source, _, attribute = registered(kind).get(reference, reference).rpartition(":")
    if reference.endswith(".py"):
        raise PluginError(f"{kind} '{reference}' names no class; write {reference}:ClassName")
    if not source:
        hint = suggest(reference, [*registered(kind), "file.py:Class", "module:Class"])
        raise PluginError(f"unknown {kind} '{reference}'; {hint}")
    file = plugin_file(reference)
    if file and not file.is_file():
        raise PluginError(f"{kind} '{reference}': there is no file {file.resolve()}")
    try:
        if not file and reference not in registered(kind):
            refuse_hidden([source], [Path.cwd()])
        module = _run_file(file) if file else _import(source)
    except (Exception, SystemExit) as error:
        raise PluginError(f"{kind} '{reference}' did not load: {describe(error)}") from error
    if not hasattr(module, attribute):
        classes = [name for name, value in vars(module).items() if inspect.isclass(value)]
        hint = suggest(attribute, classes) if classes else "it defines no class"
        raise PluginError(f"{kind} '{reference}': {source} has no '{attribute}'; {hint}")
    return getattr(module, attribute)


def forget_files() -> None:
    """Have each plug-in file run again when it is next asked for."""
    for name in list(sys.modules):
        if name.startswith(FILE_MODULE):
            del sys.modules[name]


def forget_files_and_helpers() -> None:
    """As `forget_files`, and also for the modules that were found only beside a plug-in."""
    forget_files()
    for helper in list(_helper_folders):
        _unload(helper)


def plugin_file(reference: Any) -> Path | None:
    """The file of a `file.py:Class` reference; None for any other."""
    source = reference.rpartition(":")[0] if isinstance(reference, str) else ""
    return Path(source).expanduser() if source.endswith(".py") else None


def label(reference: Any) -> str:
    """The short name under which a plug-in appears in results and messages."""
    if isinstance(reference, str):
        return reference.rpartition(":")[2]
    kind = reference if inspect.isclass(reference) else type(reference)
    built_in = {target: name for name, target in BUILT_INS.items()}
    return built_in.get(f"{kind.__module__}:{kind.__name__}", kind.__name__)


def describe(error: BaseException) -> str:
    """An exception on one line, with the innermost place in the user's own code."""
    text = f"{type(error).__name__}: {error}"
    for place in reversed(traceback.extract_tb(error.__traceback__)):
        library = place.filename.startswith(("<", sys.prefix, sys.base_prefix))
        if not library and not Path(place.filename).is_relative_to(Path(__file__).parent):
            return f"{text} ({place.filename}, line {place.lineno}){_hint(error, place.filename)}"
    return text


def _hint(error: BaseException, code_file: str) -> str:
    """Where to run the command, if a plug-in missed a file that is in a folder around its code."""
    name = str(error.filename) if isinstance(error, FileNotFoundError) else ""
    folders = [folder for folder in Path(code_file).parents if name and (folder / name).exists()]
    return f"; to find that file, run the command in {folders[0]}" if folders else ""


def _imported(syntax: ast.AST) -> Iterator[str]:
    """The name of everything that may be a module."""
    for node in ast.walk(syntax):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _input_files(plugin: Any, name: str) -> list[Path] | None:
    """The files that a plug-in declares, which it does if its reads cannot be recorded."""
    files = getattr(plugin, "input_files", None)
    if files is None:
        return None
    if isinstance(files, list | tuple) and all(isinstance(file, str | Path) for file in files):
        return [Path(file).expanduser() for file in files]
    raise PluginError(f"'{name}': input_files must be a list of paths, which may be empty")


def _check_options(who: str, factory: Any, options: Mapping[str, Any]) -> None:
    if not options:
        return
    parameters = inspect.signature(factory).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    for option in options:
        if option not in parameters:
            hint = suggest(option, parameters) if parameters else "it takes none"
            raise PluginError(f"{who} has no option '{option}'; {hint}")


def _run_file(file: Path) -> types.ModuleType:
    # A private name lets the file be called schedulers.py; naming it by content sees every edit.
    path = file.resolve()
    source = path.read_bytes()
    name = FILE_MODULE + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if name not in sys.modules:
        syntax = ast.parse(source, path)
        refuse_hidden(_imported(syntax), [path.parent])
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        try:
            with _searching(path.parent):
                exec(compile(syntax, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import(module: str) -> types.ModuleType:
    with _searching(Path.cwd()):
        return importlib.import_module(module)


@contextmanager
def _searching(folder: Path) -> Iterator[None]:
    """Let imports find modules in `folder`, after every installed one."""
    _unload_namesakes(folder)
    saved = sys.path
    loaded_before = set(sys.modules)
    sys.path = [*saved, str(folder)]
    # Bytecode holds full paths, so it must not be left among the copies in a result's inputs/.
    had_no_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode |= "inputs" in folder.parts
    try:
        yield
    finally:
        sys.path = saved
        sys.dont_write_bytecode = had_no_bytecode
        for name in sys.modules.keys() - loaded_before:
            if "." not in name and _holds(folder, name) and not PathFinder.find_spec(name):
                _helper_folders[name] = folder


def _unload_namesakes(folder: Path) -> None:
    """Another plug-in's helper must not stand in for one of the same name in this folder."""
    for helper, its_folder in list(_helper_folders.items()):
        if its_folder != folder and _holds(folder, helper):
            _unload(helper)


def _unload(helper: str) -> None:
    """Unload a package, except for its compiled modules, which cannot be loaded twice."""
    del _helper_folders[helper]
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == helper and not _is_compiled(module):
            del sys.modules[name]


def _is_compiled(module: object) -> bool:
    return isinstance(getattr(module, "__loader__", None), ExtensionFileLoader)


def _holds(folder: Path, module: str) -> bool:
    return PathFinder.find_spec(module, [str(folder)]) is not None
