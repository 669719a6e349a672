"""A network with its declaration: which tensor takes which input, in which layout, and what the outputs mean."""

import math
from collections.abc import Mapping

import numpy as np

from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import VALUES, Declaration, Input
from sphygmo_edge.inference.network import Floats, Network, TensorSpec
from sphygmo_edge.inference.recurrent_step import NEXT, RecurrentStep


class DeclaredNetwork:
    """It refuses a network that does not fit its declaration, and says what was expected and what was found."""

    def __init__(self, declaration: Declaration, network: Network) -> None:
        self.declaration, self.network, self._step = declaration, network, RecurrentStep(network)
        state = {name for name in network.inputs if NEXT + name in network.outputs}
        self.has_state = bool(state)
        if state and declaration.output.kind != "wave":
            raise InputError(f"only a network that gives a wave may keep a state, but this one feeds back {min(state)}")
        inputs = {name: spec for name, spec in network.inputs.items() if name not in state}
        outputs = {name: spec for name, spec in network.outputs.items() if name not in {NEXT + s for s in state}}
        names = _matched([one.tensor for one in declaration.inputs], inputs, "input")
        if unfed := sorted(inputs.keys() - set(names)):
            raise InputError(f"the network's input {unfed[0]} is not declared; its inputs are {_listed(inputs)}")
        self.feeds = [
            (one.name, name, _channels_first(one, name, inputs[name].shape))
            for one, name in zip(declaration.inputs, names, strict=True)
        ]
        """For each input: its declared name, its tensor's name, and whether that has its channels first."""
        self.output_names = _matched(list(declaration.output.tensors or [None]), outputs, "output")
        self.output_size = sum(math.prod(outputs[name].shape) for name in self.output_names)
        """How many numbers one run gives."""
        self._check_output({name: outputs[name] for name in self.output_names})
        values = declaration.output.values
        self._order = [values.index(value) for value in VALUES if value in values] or slice(None)
        self._scale, self._offset = np.array(declaration.output.scale), np.array(declaration.output.offset)

    @property
    def runs_per_s(self) -> int:
        """A network that gives less than a second of a wave runs several times a second."""
        gives_wave = self.declaration.output.kind == "wave"
        return math.ceil(self.declaration.wave_rate_hz / self.output_size) if gives_wave else 1

    def _check_output(self, outputs: Mapping[str, TensorSpec]) -> None:
        output, found = self.declaration.output, _listed(outputs)
        if output.kind != "wave":
            each = len(output.values) // len(self.output_names)
            if len(outputs) < len(self.output_names) or any(math.prod(s.shape) != each for s in outputs.values()):
                raise InputError(
                    f"for {', '.join(output.values)}, expected outputs of shape {[1, each]}; found {found}"
                )
        elif max(outputs[self.output_names[0]].shape, default=0) != self.output_size or (
            self.runs_per_s > 1 and (self.declaration.wave_rate_hz != RATE_HZ or RATE_HZ % self.output_size)
        ):
            raise InputError(
                f"expected a wave of shape [1, N], with N at least {self.declaration.wave_rate_hz:g} (one second), "
                f"or 1, 5 or 25 at {RATE_HZ} Hz; found {found}"
            )

    def feed(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        """Rows of each input by its declared name, as rows of the network's own tensors."""
        return {
            tensor: (np.moveaxis(inputs[name], -1, 1) if channels_first else inputs[name]).reshape(
                -1, *self.network.inputs[tensor].shape
            )
            for name, tensor, channels_first in self.feeds
        }

    def predict_mmhg(self, inputs: Mapping[str, Floats]) -> Floats:
        """Run once for each row of the inputs. Each run gives a row of SBP, DBP and perhaps MAP, or a piece of wave."""
        specs = self.network.outputs
        stored = {name: self.network.inputs[name].quantize(rows) for name, rows in self.feed(inputs).items()}
        runs = [self._step.step(dict(zip(stored, row, strict=True))) for row in zip(*stored.values(), strict=True)]
        heads = [specs[name].dequantize(np.array([run[name].ravel() for run in runs])) for name in self.output_names]
        mmhg: Floats = (np.concatenate(heads, axis=1) * self._scale + self._offset)[:, self._order]
        return mmhg


def _matched(declared: list[str | None], tensors: Mapping[str, TensorSpec], side: str) -> list[str]:
    """The names of the declared tensors. A network's only input or output need not be named."""
    if declared == [None] and len(tensors) == 1:
        return list(tensors)
    for name in declared:
        if name not in tensors:
            problem = f"the network has no {side} {name}" if name else f"the spec must name the network's {side}s"
            raise InputError(f"{problem}; its {side}s are {_listed(tensors)}")
    return list(map(str, declared))


def _channels_first(declared: Input, name: str, shape: tuple[int, ...]) -> bool:
    """Whether the tensor has PyTorch's layout, and not that of Keras. Axes of size 1 make no difference."""
    layouts = declared.shape, (declared.shape[-1], *declared.shape[:-1])
    for first, layout in enumerate(layouts):
        if shape[:1] == (1,) and [size for size in layout if size != 1] == [size for size in shape if size != 1]:
            return bool(first)
    raise InputError(
        f"for {declared}, expected the input {name} to have the shape {[1, *layouts[0]]} or {[1, *layouts[1]]}; "
        f"found {list(shape)}"
    )


def _listed(tensors: Mapping[str, TensorSpec]) -> str:
    return ", ".join(f"{name} {list(spec.shape)}" for name, spec in tensors.items())
