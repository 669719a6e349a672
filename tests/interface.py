"""Describes the installed Sphygmo's interface: its commands, flags, public names and JSON fields.

At each release, run `python tests/interface.py > tests/samples/interface-VERSION.json`. The tests in
tests/released then hold every later version to that description.
"""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import tempfile
from pathlib import Path

import click
import numpy as np

import sphygmo_edge
import sphygmo_host
import sphygmo_train
from driving import write_record
from sphygmo_host import cli


def commands(group=cli.sphygmo, prefix=""):
    """Each command's arguments and flags. A flag is described by what a caller may give it."""
    found = {}
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            found |= commands(command, f"{name} ")
            continue
        found[prefix + name] = {
            flag if isinstance(parameter, click.Option) else f"argument {place}": {
                "takes_value": not getattr(parameter, "is_flag", False),
                "required": parameter.required,
                "repeats": parameter.multiple or parameter.nargs == -1,
                "choices": list(getattr(parameter.type, "choices", ())),
            }
            for place, parameter in enumerate(command.params)
            for flag in parameter.opts
        }
    return found


def _parameters(function):
    return [
        {"name": p.name, "by_position": p.kind == p.POSITIONAL_OR_KEYWORD, "required": p.default is p.empty}
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """The parameters of each public function, class and method, what can be read from it, and each constant."""
    found = {}
    for package in (sphygmo_edge, sphygmo_host, sphygmo_train):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            if isinstance(thing, enum.EnumType):
                found |= {f"{path}.{member.name}": member.value for member in thing}
            elif isinstance(thing, type) and issubclass(thing, Exception):
                found[path] = "exception"
            elif callable(thing):
                found[path] = _parameters(thing)
                if dataclasses.is_dataclass(thing):
                    found |= {f"{path}.{field.name}": "property" for field in dataclasses.fields(thing)}
                for member, value in vars(thing).items():
                    if not member.startswith("_") and inspect.isfunction(value):
                        found[f"{path}.{member}"] = _parameters(value)
                    elif not member.startswith("_") and isinstance(value, property):
                        found[f"{path}.{member}"] = "property"
            else:
                found[path] = thing
    return found


def _paths(value, path=""):
    """The dotted path of every field. Tables whose keys are data, such as people's names, are not entered."""
    if isinstance(value, list):
        return {found for item in value for found in _paths(item, path)}
    if not isinstance(value, dict) or path.rpartition(".")[2] in ("scores", "by_person", "by_pressure", "by_age"):
        return {path}
    return {path, *(found for key, item in value.items() for found in _paths(item, f"{path}.{key}"))}


def _output(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()):
        cli.sphygmo.main(list(map(str, words)), standalone_mode=False)
    return output.getvalue().splitlines()


def _write_sweep(path):
    t_s = np.arange(4500) / 100
    air_mmhg = np.interp(t_s, [0, 2, 8, 42, 43], [0, 0, 170, 40, 0])
    pulses_mmhg = np.exp(-(((air_mmhg - 95) / 30) ** 2)) * np.sin(2 * np.pi * 1.2 * t_s)
    np.savetxt(path, np.c_[t_s, air_mmhg + pulses_mmhg], "%.3f", ",", header="time_s,cuff_mmhg", comments="")
    return path


def output_fields(folder):
    """The fields that each command prints for a simulated record, and those of the API's results."""
    record = write_record(folder, 70)
    (folder / "index.csv").write_text("record,set,person,split\nsim,mine,one,test\n")
    estimate = ("estimate", record, "--calibration", "120/65")
    runs = {
        "estimate": (*estimate, "--json"),
        "fhir": (*estimate, "--format", "fhir", "--subject", "Patient/1", "--start", "2026-03-01T09:30Z"),
        "cuff": ("cuff", _write_sweep(folder / "sweep.csv"), "--json"),
        "models": ("models", "--json"),
        "boards": ("boards", "--json"),
        "evaluate": ("evaluate", folder / "index.csv", "--json"),
    }
    printed = {name: list(map(json.loads, _output(*words))) for name, words in runs.items()}
    found = {name: sorted(_paths(objects) - {""}) for name, objects in printed.items()}
    found |= {f"{name} names": [one["name"] for one in printed[name]] for name in ("models", "boards")}
    found["csv"] = _output(*estimate, "--format", "csv")[0].split(",")
    loaded = sphygmo_train.load_record(record)
    results = {"record": loaded, "arterial": loaded.arterial, "score": sphygmo_train.score([(1, 2)], [(2, 3)])}
    return found | {name: [field.name for field in dataclasses.fields(one)] for name, one in results.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"commands": commands(), "public_names": public_names(), "output_fields": output_fields(Path(scratch))}
    lines = (",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) for part in parts.values())
    print("{\n" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in zip(parts, lines, strict=True)) + "\n}")
