"""Finding the tensors that a spec means. Converters name them in many ways, and the bundle then has the true names."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import Declaration
from sphygmo_edge.inference.declared_network import DeclaredNetwork
from sphygmo_edge.inference.network import Floats, Network, TensorSpec
from sphygmo_edge.inference.recurrent_step import NEXT
from sphygmo_train.examples.rows import Examples


class _FloatSpec(TensorSpec):
    def quantize(self, values: Floats) -> Any:
        return values.astype(self.dtype)

    def dequantize(self, stored: Any) -> Floats:
        return np.asarray(stored, np.float64)


def float_network(content: bytes) -> Network:
    """A float .tflite file, which is run just as an integer one is."""
    network = Network(content)
    if state := [name for name in network.inputs if NEXT + name in network.outputs]:
        raise InputError(f"it feeds back {state[0]}, and a network with a state is imported in int8 only")
    for specs in (network.inputs, network.outputs):
        specs.update({name: _FloatSpec(**vars(spec)) for name, spec in specs.items()})
    return network


@dataclass(frozen=True)
class Bound:
    """A network that fits a spec. It takes examples whose inputs have the spec's names."""

    network: DeclaredNetwork
    names: dict[str, str]
    """For each input's name in the spec, its name in the network's declaration."""

    def feed(self, examples: Examples) -> dict[str, Floats]:
        """Rows of each of the network's own tensors, whose first axis counts them. A state is at rest."""
        specs = self.network.network.inputs
        resting = {name: np.zeros((len(examples), *spec.shape)) for name, spec in specs.items()}
        fed = resting | self.network.feed(self._inputs(examples))
        return {name: rows.reshape(len(examples), *specs[name].shape[1:]) for name, rows in fed.items()}

    def predict_mmhg(self, examples: Examples) -> Floats:
        try:
            return self.network.predict_mmhg(self._inputs(examples))
        except (RuntimeError, ValueError) as error:
            raise InputError(f"the network does not run: {error}") from error

    def _inputs(self, examples: Examples) -> dict[str, Floats]:
        return {self.names[name]: rows for name, rows in examples.real_inputs().items()}


def bind(declaration: Declaration, network: Network) -> Bound:
    inputs = tuple(
        replace(one, tensor=one.tensor and _true_name(one.tensor, network.inputs)) for one in declaration.inputs
    )
    heads = [_true_name(name, network.outputs) for name in declaration.output.tensors] or _heads(declaration, network)
    true = replace(declaration, inputs=inputs, output=replace(declaration.output, tensors=tuple(heads)))
    names = {given.name: found.name for given, found in zip(declaration.inputs, inputs, strict=True)}
    return Bound(DeclaredNetwork(true, network), names)


def _true_name(name: str, names: Collection[str]) -> str:
    """Without a signature, the tensor that was called ppg is called serving_default_ppg:0, or the like."""
    alike = [true for true in names if re.fullmatch(rf"(serving_default_)?{re.escape(name)}(_output)?(:0)?", true)]
    return name if name in names or len(alike) != 1 else alike[0]


def _heads(declaration: Declaration, network: Network) -> list[str]:
    """Separate heads need not be named in the spec if they have the names of their values, or are numbered."""
    values, names = declaration.output.values, network.outputs
    lowered = {name.lower(): name for name in names}
    ways = [values, [f"output_{number}" for number in range(len(values))]]
    if declaration.output.kind == "pressure":  # TensorFlow's numbers may be in any order, which the units then show
        ways.append([f"statefulpartitionedcall:{number}" for number in range(len(values))])
    for way in ways if len(names) == len(values) else ():
        if set(found := [_true_name(name, lowered) for name in way]) == lowered.keys():
            return [lowered[name] for name in found]
    return []
