"""From a user's model file to an integer network that has passed its checks."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import KIND, Declaration, signals_of
from sphygmo_edge.inference.manifest import Card, Provenance
from sphygmo_edge.inference.network import Floats, Network
from sphygmo_edge.inference.presets import window_declaration
from sphygmo_quantize.comparison import Quantized, compare_pressures
from sphygmo_quantize.converter import Scheme, in_child
from sphygmo_quantize.importing.binding import bind, float_network
from sphygmo_quantize.importing.model_file import ModelFile, float_content, keras_shapes, quantized
from sphygmo_quantize.importing.units import check_units
from sphygmo_train.examples.rows import Examples
from sphygmo_train.examples.spec import Spec

ROLE = "network"
_ROWS = 600


@dataclass(frozen=True)
class Adopted:
    """`declaration` has the network's true tensor names. `warning` is empty unless the units could not be told."""

    card: Card
    declaration: Declaration
    quantized: Quantized
    warning: str


def adopt(file: ModelFile, spec: Spec, examples: Examples, scheme: Scheme, twin: ModelFile | None = None) -> Adopted:
    """Quantize the model if it is float, check its units, and measure it against its float form if there is one.

    The train examples set the integer ranges, and the validation examples measure. Simulated ones have no labels.
    """
    (typical, check), float_file, float_mmhg = _split(examples), None, None
    try:
        if file.is_float:
            float_file, content = quantized(file, spec.declaration, typical, scheme)
        else:
            content = file.content
        ours = bind(spec.declaration, Network(content))
        ours_mmhg = ours.predict_mmhg(check)
        if twin is not None:
            file, float_file = twin, float_content(twin, spec.declaration)
        if float_file is not None:
            float_mmhg = bind(spec.declaration, float_network(float_file)).predict_mmhg(check)
    except InputError as error:
        raise InputError(str(error) if str(file.path) in str(error) else f"{file.path}: {error}") from error
    warning = check_units(spec.output, ours_mmhg if float_mmhg is None else float_mmhg, _true_changes_mmhg(check))
    errors_mmhg, method = (math.nan, math.nan), ""
    if float_mmhg is not None:
        if float_mmhg.shape != ours_mmhg.shape:
            raise InputError(f"{file.path} gives {float_mmhg.shape[1]} numbers, and its twin {ours_mmhg.shape[1]}")
        errors_mmhg = compare_pressures(*(_peaks(spec, mmhg) for mmhg in (ours_mmhg, float_mmhg)))
        whose = " and ".join(sorted(set(check.split.tolist())))
        method = f"over {len(check)} {whose} windows"
    declaration = ours.network.declaration
    result = Quantized({ROLE: content}, {ROLE: ours.feed(typical)}, *errors_mmhg, method)
    return Adopted(_card(spec, declaration, examples), declaration, result, warning)


def spec_of_named_inputs(path: Path) -> Spec:
    """The spec of a Keras file whose inputs have the names of the papers' inputs, and whose one output is in mmHg."""
    inputs, outputs = in_child(keras_shapes, path)
    if outputs not in ([(2,)], [(3,)]):
        raise InputError(f"{path} must give SBP, DBP and perhaps MAP in one output; for others, use `sphygmo import`")
    try:
        declared = window_declaration({name: shape[0] or 0 for name, shape in inputs.items()}, outputs[0][0])
    except InputError as error:
        raise InputError(f"{path}: {error}; for other inputs, use `sphygmo import`") from error
    name = path.stem[:60]
    return Spec(name=name, description=f"The Keras model {path.name}", inputs=declared.inputs, output=declared.output)


def _split(examples: Examples) -> tuple[Examples, Examples]:
    """The train and the validation examples. If either kind is missing, all of them serve for both."""
    validation = examples.split == "validation"
    parts = [examples.take(~validation), examples.take(validation)]
    typical, check = (part.at_most(_ROWS) for part in (parts if all(map(len, parts)) else [examples] * 2))
    return typical, check


def _true_changes_mmhg(examples: Examples) -> Floats | None:
    labels = examples.labels
    return (
        labels["pressure_mmhg"] - labels["calibration_pressure_mmhg"] if "calibration_pressure_mmhg" in labels else None
    )


def _peaks(spec: Spec, answers_mmhg: Floats) -> Floats:
    """For a wave, its highest and lowest pressure stand for SBP and DBP."""
    is_wave = spec.output.kind == "wave"
    return np.column_stack((answers_mmhg.max(axis=1), answers_mmhg.min(axis=1))) if is_wave else answers_mmhg


def _card(spec: Spec, declaration: Declaration, examples: Examples) -> Card:
    """The people of the examples count as seen by the model, so that `evaluate` will not take them for strangers."""
    provenance = Provenance(spec.credit or "Not stated", 0, 0, (), {})
    if labels := examples.labels:
        train, validation = (len(set(labels["record"][examples.split == split])) for split in ("train", "validation"))
        people = tuple(sorted(set(labels["person"].tolist())))
        provenance = replace(provenance, training_records=train, validation_records=validation, people=people)
    description = spec.description or "An imported model"
    return Card(spec.name, KIND, description, signals_of(spec.inputs), declaration.to_settings(), provenance, {})
