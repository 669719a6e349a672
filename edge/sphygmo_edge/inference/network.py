"""One integer TFLite network, in LiteRT or else tflite-runtime."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError

Tensor = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.float64]
_Details = dict[str, Any]
"""What the interpreter tells of a tensor."""
_LIMITS = {"int8": (-(2.0**7), 2.0**7 - 1), "int16": (-(2.0**15), 2.0**15 - 1)}
QUANTIZED_TYPES = tuple(_LIMITS)
ROW_OPERATORS = {
    0: "ADD",
    2: "CONCATENATION",
    9: "FULLY_CONNECTED",
    14: "LOGISTIC",
    18: "MUL",
    28: "TANH",
    41: "SUB",
    101: "ABS",
    114: "QUANTIZE",
}
"""The operators that hold no shape of their own, by their numbers in TFLite's file format."""


_noted_runs: ContextVar[list[dict[str, Floats]] | None] = ContextVar("noted_runs", default=None)


@contextmanager
def noted_runs() -> Iterator[list[dict[str, Floats]]]:
    """Gathers the inputs of each run of any network within the block, as the real values that they stand for."""
    runs: list[dict[str, Floats]] = []
    token = _noted_runs.set(runs)
    try:
        yield runs
    finally:
        _noted_runs.reset(token)


@dataclass(frozen=True)
class TensorSpec:
    """An input or output. A stored integer q stands for (q - zero_point) * scale."""

    dtype: str
    shape: tuple[int, ...]
    scale: float
    zero_point: int

    def quantize(self, values: Floats) -> Tensor:
        steps = np.rint(values / self.scale)
        steps += self.zero_point
        low, high = _LIMITS[self.dtype]
        stored: Tensor = np.minimum(np.maximum(steps, low, out=steps), high, out=steps).astype(self.dtype)
        return stored

    def dequantize(self, stored: Tensor) -> Floats:
        return (stored - float(self.zero_point)) * self.scale


def _start_interpreter(content: bytes, threads: int, delegate: str | None) -> tuple[Any, bool]:
    """Also says whether it runs on the reference kernels alone."""
    try:
        from ai_edge_litert import interpreter

        # The optimized kernels round differently on x86 and Arm. These keep a host and a device bit-identical.
        kernels, on_reference = interpreter.OpResolverType.BUILTIN_REF, not delegate
    except ImportError:
        try:
            from tflite_runtime import interpreter

            # Its reference kernels are too old: they give the tracker wrong answers.
            kernels, on_reference = interpreter.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES, False
        except ImportError:
            raise InputError("no TFLite interpreter is installed: pip install ai-edge-litert") from None
    try:
        delegates = [interpreter.load_delegate(delegate)] if delegate else None
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(f"the delegate {delegate} does not load: {error}") from None
    started = interpreter.Interpreter(
        model_content=content,
        experimental_delegates=delegates,
        num_threads=threads,
        experimental_op_resolver_type=kernels,
    )
    return started, on_reference


class Network:
    """Inputs and outputs go by their names in the file's signature, because the converter reorders them.

    In a file with no signature they go by the tensors' own names. The Edge TPU's compiler drops the signature, so a
    compiled file takes the names from the network that it was `compiled_from`.
    """

    def __init__(
        self, content: bytes, threads: int = 1, delegate: str | None = None, compiled_from: "Network | None" = None
    ) -> None:
        try:
            self._interpreter, self._on_reference_kernels = _start_interpreter(content, threads, delegate)
            self._interpreter.allocate_tensors()
            sides = self._interpreter.get_input_details(), self._interpreter.get_output_details()
            if compiled_from is not None:
                inputs, outputs = map(_twins, (compiled_from._input_details, compiled_from._output_details), sides)
            elif len(self._interpreter.get_signature_list()) == 1:
                runner = self._interpreter.get_signature_runner()
                inputs, outputs = runner.get_input_details(), runner.get_output_details()
            else:
                inputs, outputs = ({details["name"]: details for details in side} for side in sides)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"not a usable TFLite network: {error}") from error
        self.content, self._threads = content, threads
        self._input_details: dict[str, _Details] = inputs
        self._output_details: dict[str, _Details] = outputs
        self.inputs = {name: _spec(details) for name, details in inputs.items()}
        self.outputs = {name: _spec(details) for name, details in outputs.items()}
        self._input_indices = {name: details["index"] for name, details in inputs.items()}
        self._output_indices = {name: details["index"] for name, details in outputs.items()}

    def non_integer_tensors(self) -> list[str]:
        tensors = self._interpreter.get_tensor_details()
        return [tensor["name"] for tensor in tensors if not np.issubdtype(tensor["dtype"], np.integer)]

    def resizable_copy(self) -> "Network | None":
        """A copy for `resize`, if this network gives each row of its inputs the same answer whatever the other rows.

        A delegate needs fixed shapes, and optimized kernels round by the size of their work.
        """
        if self._on_reference_kernels and _operator_numbers(self.content) <= ROW_OPERATORS.keys():
            return Network(self.content, self._threads)
        return None

    def resize(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        """Make `run` take inputs of these shapes. `inputs` and `outputs` go on describing the file."""
        for name, shape in shapes.items():
            self._interpreter.resize_tensor_input(self._input_indices[name], shape)
        self._interpreter.allocate_tensors()

    def run(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        for name, tensor in inputs.items():
            self._interpreter.set_tensor(self._input_indices[name], tensor)
        if (runs := _noted_runs.get()) is not None:
            runs.append({name: self.inputs[name].dequantize(tensor) for name, tensor in inputs.items()})
        self._interpreter.invoke()
        return {name: self._interpreter.get_tensor(index) for name, index in self._output_indices.items()}

    def predict(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        """Run once for each row of `inputs`. Unlike `run`, this takes and gives real values, not stored integers."""
        stored = [spec.quantize(inputs[name]).reshape(-1, *spec.shape) for name, spec in self.inputs.items()]
        runs = [self.run(dict(zip(self.inputs, row, strict=True))) for row in zip(*stored, strict=True)]
        return {
            name: spec.dequantize(np.concatenate([run[name] for run in runs])) for name, spec in self.outputs.items()
        }


def _operator_numbers(content: bytes) -> set[int]:
    """The operators that a file uses. LiteRT has no public way to ask, and its schema's module is too large to load.

    They are field 1 of the file's root. Field 0 of each holds its number, or 127 for any from there on.
    """
    from flatbuffers import Table, number_types

    def slot(field: int) -> int:
        return 4 + 2 * field

    root = Table(content, int.from_bytes(content[:4], "little"))
    codes = root.Offset(slot(1))
    places = (root.Indirect(root.Vector(codes) + 4 * i) for i in range(root.VectorLen(codes) if codes else 0))
    return {Table(content, place).GetSlot(slot(0), 0, number_types.Int8Flags) for place in places}


def _twins(originals: Mapping[str, _Details], compiled: list[_Details]) -> dict[str, _Details]:
    """For each original tensor, the compiled one with its shape and scaling; among several, the one with its name."""
    twins = {}
    for name, original in originals.items():
        alike = [details for details in compiled if _spec(details) == _spec(original)]
        matches = alike if len(alike) == 1 else [details for details in alike if details["name"] == original["name"]]
        if len(matches) != 1:
            raise InputError(f"the compiled network has no tensor that is clearly the original's {name}")
        twins[name] = matches[0]
    return twins


def _spec(details: _Details) -> TensorSpec:
    scale, zero_point = details["quantization"]
    return TensorSpec(np.dtype(details["dtype"]).name, tuple(details["shape"].tolist()), scale, zero_point)
