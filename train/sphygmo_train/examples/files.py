"""Examples as one .npz file, for training a model of one's own in any framework.

Version 1 holds the papers' named inputs as int8 codes. Version 2 holds the inputs of a spec, as they are fed.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import Declaration, Input
from sphygmo_edge.inference.presets import DEFAULT_SIZES, named_inputs
from sphygmo_edge.schema import build, strip_version
from sphygmo_train.array_files import read_arrays, write_arrays
from sphygmo_train.examples.rows import Examples

FORMAT_VERSION = 2
_ABOUT = ("format_version", "declaration")
_LABELS = ("record", "person", "split", "t_s", "pressure_mmhg")
_TAKEN = {*_ABOUT, *_LABELS, *(f"calibration_{name}" for name in _LABELS), "target", "file", "allow_pickle"}
"""No input can have one of these names. NumPy keeps the last two for itself."""


@dataclass(frozen=True, kw_only=True)
class ExampleFile(Examples):
    declared: tuple[Input, ...]
    """The inputs that it was made for."""


def write_examples(path: Path, examples: Examples, declaration: Declaration | None) -> None:
    """Without a `declaration`, the inputs are named ones, and the file is of version 1."""
    if taken := sorted(_TAKEN & examples.inputs.keys()):
        raise InputError(f"an input cannot be called {taken[0]}, since a file of examples has that name for itself")
    about = {"format_version": np.array(1 if declaration is None else FORMAT_VERSION)}
    if declaration is not None:
        about["declaration"] = np.array(json.dumps(declaration.to_settings()))
    write_arrays(path, about | examples.inputs | examples.labels, compress=True)


def read_examples(path: Path) -> ExampleFile:
    arrays = read_arrays(path)
    version, declared = (arrays.pop(name, np.array(None)).tolist() for name in _ABOUT)
    strip_version({"format_version": version}, FORMAT_VERSION, str(path))
    try:
        if version == 1:
            inputs = named_inputs({name: arrays[name].shape[1] for name in DEFAULT_SIZES if name in arrays})
        else:
            inputs = build(Declaration, json.loads(declared), str(path)).inputs
        examples = ExampleFile({one.name: arrays.pop(one.name) for one in inputs}, arrays, declared=inputs)
        fits = all(examples.inputs[one.name].shape == (len(examples), *one.shape) for one in inputs)
        fits &= all(np.isfinite(rows).all() for rows in examples.inputs.values())
        fits &= all(len(arrays[name]) == len(examples) > 0 for name in {*_LABELS, *arrays})
    except (KeyError, IndexError, TypeError, ValueError):
        fits = False
    if not fits:
        raise InputError(f"{path} is not a file of examples as `sphygmo data examples` writes it")
    return examples


def examples_for(wanted: Sequence[Input], path: Path) -> Examples:
    """The examples in this file, if it was made for these inputs. They are given the names that those have."""
    examples = read_examples(path)
    names = {replace(one, tensor=None): one.name for one in examples.declared}
    for one in wanted:
        if replace(one, tensor=None) not in names:
            held = "; ".join(other.in_full() for other in examples.declared)
            raise InputError(
                f"{path} does not hold the input {one.name} as the spec declares it, {one.in_full()}; it holds "
                f"{held}. Write it again with `sphygmo data examples --spec`"
            )
    return Examples({one.name: examples.inputs[names[replace(one, tensor=None)]] for one in wanted}, examples.labels)
