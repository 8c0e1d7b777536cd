"""Describes the public interface as plain data, and finds what a later version has broken.

Each release has a folder here, named by its commit. Its surface.json is what this script prints for that release,
and examples/ has the examples that were new in it. Neither changes with the code: a difference from them breaks
someone's script.
"""

import argparse
import dataclasses
import inspect
import json
from pathlib import PurePath

from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_dhn as dhn
from pyomo_dhn.cli.arguments import parser
from pyomo_dhn.importers.gis.options import Options

BLOCKS = ("Network", "Node", "Arc", "Consumer", "Producer", "Pump", "HeatExchanger")
SOLVERS = ("dhn", "dhn_full_space")
MEMBERS = ("Case.write", "Results.write", "Settings.changed")
#: Keywords that the solvers inherit, but that docs/api.md does not promise. They change with Pyomo.
PYOMOS_OWN = ("working_dir", "symbolic_solver_labels", "timer", "threads")
REQUIRED = "<required>"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def shown(default):
    """A default, in a form that does not depend on the process or on fields that its class gains."""
    if default is inspect.Parameter.empty:
        return REQUIRED
    if dataclasses.is_dataclass(default) and default == type(default)():
        return f"{type(default).__name__}()"
    if isinstance(default, PurePath):
        return repr(default.as_posix())
    return "<function>" if inspect.isroutine(default) else repr(default)


def parameters(function, by_keyword=False):
    """The kind and default of each. Callers never write the names of ``*args`` and ``**keys``."""
    found = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name == "self" or (by_keyword and p.kind is p.VAR_POSITIONAL):
            continue
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            found["*" if p.kind is p.VAR_POSITIONAL else "**"] = {}
            continue
        found[p.name] = {"default": shown(p.default), "by_keyword": p.kind is not p.POSITIONAL_ONLY}
        if p.kind.name in POSITIONAL and not by_keyword:
            found[p.name]["position"] = position
    return found


def public_name(name):
    thing = getattr(dhn, name)
    if name in BLOCKS:
        data = thing._ComponentDataClass
        return parameters(getattr(data, "declare", data.build), by_keyword=True)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
        own = parameters(thing) if inspect.isfunction(thing.__init__) else {}
        return own | {"<bases>": {"choices": bases}}
    return parameters(thing) if callable(thing) else {}


def solver_keywords(name):
    config = SolverFactory(name).config
    return {key: {"default": shown(config[key])} for key in config if key not in PYOMOS_OWN} | {
        "solver_options": {"default": shown(config.solver_options.value())}
    }


def commands(command, name):
    """Each command below this one, with its flags and positional arguments."""
    found, position = {name: {}}, 0
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subcommand in action.choices.items():
                found |= commands(subcommand, f"{name} {word}")
            continue
        facts = {
            "default": REQUIRED if action.required else shown(action.default),
            "values": action.nargs,
            "repeats": isinstance(action, argparse._AppendAction),
        }
        if action.choices is not None:
            facts["choices"] = list(action.choices)
        position += not action.option_strings
        for flag in action.option_strings or [f"argument {position}"]:
            found[name][flag] = facts
    return found


def describe():
    """For each thing that can be called, the facts about each of its arguments."""
    surface = {name: public_name(name) for name in dhn.__all__}
    for member in MEMBERS:
        owner, method = member.split(".")
        surface[member] = parameters(getattr(getattr(dhn, owner), method))
    surface["import_gis options"] = parameters(Options, by_keyword=True)
    surface |= {f"solver {name}": solver_keywords(name) for name in SOLVERS}
    return surface | commands(parser(), "pyomo-dhn")


def breaks(old, new):
    """Why a call that suits the old arguments could fail, or mean something else, with the new ones."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name, facts in new.items():
        if name not in old:
            if facts.get("default") == REQUIRED:
                found.append(f"{name} is new and required")
            continue
        for fact, was in old[name].items():
            now = facts.get(fact)
            if fact == "choices":
                kept = now is None or set(was) <= set(now)
            else:
                kept = now == was or (fact, was) in (("default", REQUIRED), ("by_keyword", False))
            if not kept:
                found.append(f"{name}: {fact} was {was}, and is {now}")
        if "choices" in facts and "choices" not in old[name]:
            found.append(f"{name} took any value, and now has choices")
    return found


if __name__ == "__main__":
    entries = []
    for name, arguments in describe().items():  # one argument on each line
        lines = ",".join(f"\n    {json.dumps(key)}: {json.dumps(facts)}" for key, facts in arguments.items())
        entries.append(f"  {json.dumps(name)}: {{{lines}\n  }}")
    print("{\n" + ",\n".join(entries) + "\n}")
