"""What programs may rely on. Lines may be added to public.txt, but never changed or removed."""

import dataclasses
import inspect
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer.main

import netsim
from netsim.cli import app
from netsim.scenario.loading import bundled
from netsim.scenario.section import Section
from schedulers import BUILT_INS

USER = {"name": "u", "bits": 160, "deadline_ms": 1, "error_target": 0.1}
USER["traffic"] = {"kind": "periodic", "period_ms": 0.5}


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name.startswith("_"):
            continue
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"argument {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}() {where}: {parameter.name}{default}"


def python_names():
    yield from (f"netsim.{name}" for name in dir(netsim))
    for name in netsim.__all__:
        thing = getattr(netsim, name)
        if not inspect.isclass(thing) or thing in (netsim.Frame, netsim.Allocation):
            yield from arguments(f"netsim.{name}", thing)
        elif dataclasses.is_dataclass(thing):
            yield from (f"netsim.{name}.{field.name}" for field in dataclasses.fields(thing))
    for name, member in inspect.getmembers(netsim.Result):
        if not name.startswith("_"):
            yield f"netsim.Result.{name}"
            if inspect.isfunction(member):
                yield from arguments(f"netsim.Result.{name}", member)


def flags():
    group = typer.main.get_command(app)
    yield from (f"netsim {word}" for each in group.params for word in each.opts)
    for name, command in group.commands.items():
        yield f"netsim {name}"
        yield from (f"netsim {name} {word}" for each in command.params for word in each.opts)


def scenario_keys():
    import netsim.scenario.schema  # noqa: F401  (defines every table)

    tables = [Section]
    for table in tables:
        tables += table.__subclasses__()
        yield from (f"scenario {table.__name__}.{key}" for key in table.model_fields)


def scheduler_options():
    for name in BUILT_INS:
        yield f"scheduler {name}"
        yield from arguments(f"scheduler {name}", type(netsim.get_scheduler(name)))


def only_new(result, plain):
    return result.summary.columns.difference(plain.summary.columns)


def result_columns():
    result = netsim.run("default", "sca", frames=3)
    tables = {"packets": result.packets, "summary": result.summary, "cdf": result.latency_cdf()}
    tables |= {name: result.tables[name] for name in ("sinr", "mcs", "grids")}
    tables["groups"] = result.groups.drop(columns=result.summary.columns.drop("user"))
    tables["drop_users"] = netsim.drop_users("factory-hall")
    tables["broadband"] = only_new(netsim.run("shared-cell", "sca", frames=3), result)
    estimate = netsim.estimate_loss("motion-control", "sca", frames=100)
    tables |= {
        f"estimate.{part}": getattr(estimate, part)
        for part in ("summary", "causes", "tail", "group_tail")
    }
    tables["estimate.groups"] = estimate.groups.drop(columns=estimate.summary.columns.drop("user"))
    hall = {"layout": {"hall_m": [20, 20], "sites": [1, 1]}, "users": [USER]}
    tables["layout"] = only_new(netsim.run(hall, "sca", frames=3), result)
    found = netsim.coverage(hall, schedulers=["sca"], estimate=False, frames=3, workers=1)
    tables |= {f"coverage.{part}": getattr(found, part) for part in ("summary", "users", "sites")}
    return (f"column {name}.{column}" for name, table in tables.items() for column in table)


def surface():
    parts = python_names(), flags(), scenario_keys(), scheduler_options(), result_columns()
    return set().union(*parts, (f"bundled {name}" for name in bundled()))


@pytest.mark.filterwarnings("ignore")  # of runs this short
def test_the_public_surface_is_the_pinned_one():
    pinned, found = set(Path(__file__).with_name("public.txt").read_text().splitlines()), surface()
    assert sorted(pinned - found) == [], "these were released, and must keep working"
    assert sorted(found - pinned) == [], "add these to public.txt, if they are to stay for good"


def test_type_checkers_see_the_same_names():
    stub = {}
    exec(Path(netsim.__file__).with_suffix(".pyi").read_text(), stub)
    assert sorted(stub["__all__"]) == netsim.__all__


def test_the_package_the_command_and_the_installer_give_one_version():
    said = subprocess.check_output([sys.executable, "-m", "netsim", "--version"], text=True)
    assert said.split() == ["urllc-netsim", netsim.__version__]
    assert netsim.__version__ == version("urllc-netsim")
