"""A recurrent network as one step with explicit state, which is the form that converts to integers faithfully."""

from collections.abc import Mapping

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.network import Network, Tensor, TensorSpec

NEXT = "next_"
"""The output `next_h0` is fed back as the input `h0`."""


def requantizing_table(source: TensorSpec, target: TensorSpec) -> Tensor:
    """A look-up table from `source`'s integers to `target`'s. A negative index counts from the end, as usual."""
    every = np.arange(2 ** np.iinfo(source.dtype).bits).astype(source.dtype)
    return target.quantize(source.dequantize(every))


class RecurrentStep:
    def __init__(self, network: Network) -> None:
        names = [name for name in network.inputs if NEXT + name in network.outputs]
        if any(network.inputs[name].shape != network.outputs[NEXT + name].shape for name in names):
            raise InputError("a recurrent network's state changes its shape")
        self.network = network
        self._tables = {name: requantizing_table(network.outputs[NEXT + name], network.inputs[name]) for name in names}
        self._rest = {name: network.inputs[name].quantize(np.zeros(network.inputs[name].shape)) for name in names}
        self._state = self._rest

    def reset(self) -> None:
        self._state = self._rest

    def step(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        outputs = self.network.run({**self._state, **inputs})
        self._state = {name: table.take(outputs[NEXT + name]) for name, table in self._tables.items()}
        return outputs
