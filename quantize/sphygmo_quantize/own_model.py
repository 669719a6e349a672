"""A user's own Keras model over our input kinds, made into a float model like any other."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped
from sphygmo_edge.inference.declaration import signals_of
from sphygmo_edge.inference.manifest import Card, Provenance
from sphygmo_edge.inference.presets import WindowSettings, named_inputs
from sphygmo_train.array_files import Arrays
from sphygmo_train.examples.files import read_examples
from sphygmo_train.float_model import FloatModel

_MAX_BYTES = 2**28
_ROWS = 600


def adopt_keras_model(path: Path, examples_path: Path) -> FloatModel:
    """Check that a .keras file fits our inputs, and describe it. It imports TensorFlow, so call it with `in_child`."""
    from sphygmo_train.models.deep.backend import unpack_model

    content, examples = np.frombuffer(read_capped(path, _MAX_BYTES), np.uint8), read_examples(examples_path)
    try:
        model = unpack_model(content)
    except Exception as error:  # Keras raises many types
        raise InputError(f"{path} is not a Keras model that loads without running code: {str(error)[:200]}") from None
    shapes = {tensor.name: tuple(tensor.shape[1:]) for tensor in model.inputs}
    sizes = {name: shape[0] or 0 for name, shape in shapes.items()}
    for name, shape in ((one.name, one.shape) for one in named_inputs(sizes)):
        if shapes[name] != shape or name not in examples.inputs or examples.inputs[name].shape[1:] != shape:
            raise InputError(f"the input {name} must have the shape {shape}, and {examples_path} must hold it")
    if [tuple(tensor.shape[1:]) for tensor in model.outputs] not in ([(2,)], [(3,)]):
        raise InputError(f"{path} must have one output: SBP and DBP, or SBP, DBP and MAP, in mmHg")

    arrays: Arrays = {"keras": content}
    for prefix, split in (("typical", "train"), ("check", "validation")):
        rows = np.flatnonzero(examples.split == split)
        arrays |= {f"{prefix}_{name}": examples.inputs[name][rows[:: -(-len(rows) // _ROWS)]] for name in sizes}
    counts = [len(set(examples.record[examples.split == split])) for split in ("train", "validation")]
    provenance = Provenance(
        f"the examples in {examples_path.name}", counts[0], counts[1], tuple(sorted(set(examples.person.tolist()))), {}
    )
    card = Card(
        path.stem,
        "window",
        f"The Keras model {path.name}",
        signals_of(named_inputs(sizes)),
        asdict(WindowSettings(sizes)),
        provenance,
        {},
    )
    return FloatModel(card, arrays)
