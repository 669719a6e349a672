"""Runs a network that treats the rows of its inputs alike, on just as many rows as there are."""

from collections.abc import Mapping

import numpy as np

from sphygmo_edge.inference.network import Floats, Network, Tensor


class TableNetwork:
    """The network's inputs and its output have the axes (1, rows, columns). An input may have one row for all.

    Here they are given side by side, as a stack of tables, which is quantized in one pass. Where the interpreter allows
    it, the whole stack is one run, and rows that are not there cost nothing.
    """

    def __init__(self, network: Network, columns: Mapping[str, slice], output: str) -> None:
        self._resizable = network.resizable_copy()
        self._network, self._output, self._shape = self._resizable or network, output, (0, 0)
        self._output_spec = network.outputs[output]
        width = max(where.stop for where in columns.values())
        self._scales, self._zero_points, self._lows, self._highs = np.ones((4, width))
        self._parts = []
        for name, spec in network.inputs.items():
            where, limits = columns[name], np.iinfo(spec.dtype)
            self._scales[where], self._zero_points[where] = spec.scale, spec.zero_point
            self._lows[where], self._highs[where] = limits.min, limits.max
            self._parts.append((name, np.s_[:, : spec.shape[1], where], np.dtype(spec.dtype)))

    def predict(self, tables: Floats) -> Floats:
        """The real output for each row of each table of real inputs."""
        steps = np.rint(tables / self._scales)
        steps += self._zero_points
        np.minimum(np.maximum(steps, self._lows, out=steps), self._highs, out=steps)
        stored = self._run_resized(steps) if self._resizable else self._run_padded(steps)
        return self._output_spec.dequantize(stored)

    def _inputs(self, steps: Floats) -> dict[str, Tensor]:
        return {name: steps[where].astype(dtype) for name, where, dtype in self._parts}

    def _run_resized(self, steps: Floats) -> Tensor:
        inputs = self._inputs(steps)
        if steps.shape[:2] != self._shape:
            self._network.resize({name: tensor.shape for name, tensor in inputs.items()})
            self._shape = steps.shape[0], steps.shape[1]
        return self._network.run(inputs)[self._output]

    def _run_padded(self, steps: Floats) -> Tensor:
        rows = steps.shape[1]
        padded = steps.take(np.arange(self._output_spec.shape[1]), 1, mode="clip")
        return np.concatenate([self._network.run(self._inputs(one[None]))[self._output][:, :rows] for one in padded])
