"""Looking into a .tflite file, and the edits that make another converter's file one that the device takes."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter, OpResolverType
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError

_OPERATOR_NAMES: dict[int, str] = {
    number: name for name, number in vars(schema.BuiltinOperator).items() if name.isupper()
}
_TYPE_NAMES: dict[int, str] = {number: name for name, number in vars(schema.TensorType).items() if name.isupper()}
_BYTES = {"int8": 1, "uint8": 1, "bool": 1, "int16": 2, "int64": 8}


class Graph:
    """The main graph of a .tflite file. Its `tensors` and `operators` are objects of TFLite's schema."""

    def __init__(self, content: bytes) -> None:
        if content[4:8] != b"TFL3":
            raise InputError("it is not a .tflite file")
        try:
            self._model = schema.ModelT.InitFromPackedBuf(content, 0)
            for buffer in (buffer for buffer in self._model.buffers if buffer.offset > 1):
                # A converter may put the weights after the flatbuffer, where no edited file would keep them.
                buffer.data = np.frombuffer(content, np.uint8, buffer.size, buffer.offset)
                buffer.offset = buffer.size = 0
            self._main = self._model.subgraphs[0]
            self.tensors: list[Any] = self._main.tensors
            self.operators: list[Any] = self._main.operators
            self.operator_counts()
            self.activations()
        except Exception as error:  # the schema's reader raises many types
            raise InputError("it is damaged or cut short") from error

    def name_of(self, operator: Any) -> str:
        code = self._model.operatorCodes[operator.opcodeIndex]
        return _OPERATOR_NAMES.get(max(code.builtinCode, code.deprecatedBuiltinCode), "UNKNOWN")

    def operator_counts(self) -> Counter[str]:
        return Counter(map(self.name_of, self.operators))

    def types(self) -> set[str]:
        return set(map(type_of, self.tensors))

    def activations(self) -> list[Any]:
        """The inputs, and every tensor that is computed from them."""
        return [self.tensors[i] for i in self._activation_numbers()]

    def names_in_order(self) -> tuple[list[str], list[str]]:
        """The inputs and the outputs by the names that `Network` gives them, in the order that interpreters count."""
        signatures: list[Any] = self._model.signatureDefs or []

        def names(side: str) -> list[str]:
            named = {e.tensorIndex: e.name for e in getattr(signatures[0], side)} if len(signatures) == 1 else {}
            return [named.get(i, self.tensors[i].name).decode() for i in getattr(self._main, side)]

        return names("inputs"), names("outputs")

    def peak_activation_bytes(self) -> int:
        """The most that the tensors which are needed at one moment take together."""
        first_use = dict.fromkeys(self._main.inputs, 0)
        first_use |= {i: step for step, operator in enumerate(self.operators) for i in operator.outputs}
        last_use = {i: step for step, operator in enumerate(self.operators) for i in operator.inputs}
        last_use |= dict.fromkeys(self._main.outputs, len(self.operators))
        sizes = {i: math.prod(shape_of(self.tensors[i])) * _BYTES.get(type_of(self.tensors[i]), 4) for i in first_use}
        return max(
            sum(size for i, size in sizes.items() if first_use[i] <= step <= last_use.get(i, first_use[i]))
            for step in range(len(self.operators))
        )

    def drop_conversions(self) -> bool:
        """Take off the operators that only turn float or uint8 inputs into integers, and the outputs back.

        Converters add those unless they are told not to. Gives whether there were any.
        """
        moved, dropped = {}, []
        for operator in self.operators:
            if self.name_of(operator) in ("QUANTIZE", "DEQUANTIZE"):
                source, target = int(operator.inputs[0]), int(operator.outputs[0])
                outer, inner = (source, target) if source in self._main.inputs else (target, source)
                is_end = outer in self._main.inputs or outer in self._main.outputs
                uses = sum(outer in (*other.inputs, *other.outputs) for other in self.operators)
                if is_end and uses == 1 and type_of(self.tensors[outer]) in ("float32", "uint8"):
                    moved[outer], self.tensors[inner].name = inner, self.tensors[outer].name
                    dropped.append(operator)
        self.operators[:] = [operator for operator in self.operators if operator not in dropped]
        self._renumber(moved)
        return bool(dropped)

    def calibrate(self, rows: Iterable[Sequence[NDArray[np.float32]]]) -> None:
        """Run a float graph on each row of inputs, and note on each tensor the range that it took.

        TensorFlow's calibrator lets an operator overwrite its input, and then takes the result for that input too.
        """
        interpreter = Interpreter(
            model_content=self.content(),
            experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
            experimental_preserve_all_tensors=True,
        )
        interpreter.allocate_tensors()
        ranges = {i: (0.0, 0.0) for i in self._activation_numbers() if type_of(self.tensors[i]) == "float32"}
        for row in rows:
            for i, values in zip(self._main.inputs, row, strict=True):
                interpreter.set_tensor(i, values)
            interpreter.invoke()
            for i, (low, high) in ranges.items():
                values = interpreter.get_tensor(i)
                ranges[i] = min(low, values.min()), max(high, values.max())
        for i, (low, high) in ranges.items():
            noted = self.tensors[i].quantization = schema.QuantizationParametersT()
            noted.min, noted.max = [low], [high]
        # PyTorch's converter leaves a note here, on which the quantizer would keep the weights in float.
        self._model.metadata = None

    def _activation_numbers(self) -> list[int]:
        return [*self._main.inputs, *(i for operator in self.operators for i in operator.outputs)]

    def _renumber(self, moved: dict[int, int]) -> None:
        """Use the tensor `moved[i]` wherever tensor i was used, and leave out every tensor that nothing uses."""
        lists = [(owner, side) for owner in (self._main, *self.operators) for side in ("inputs", "outputs")]
        lists += [(operator, "intermediates") for operator in self.operators if operator.intermediates is not None]
        used = sorted({moved.get(i, i) for owner, side in lists for i in getattr(owner, side)} - {-1})
        places = {old: new for new, old in enumerate(used)} | {-1: -1}
        for owner, side in lists:
            setattr(owner, side, [places[moved.get(i, i)] for i in getattr(owner, side)])
        for signature in self._model.signatureDefs or ():
            for entry in (*signature.inputs, *signature.outputs) if not signature.subgraphIndex else ():
                entry.tensorIndex = places[moved.get(entry.tensorIndex, entry.tensorIndex)]
        self.tensors[:] = [self.tensors[i] for i in used]

    def content(self) -> bytes:
        """The file, without the tensors and constants that nothing uses."""
        self._renumber({})
        model = self._model
        used = {tensor.buffer for graph in model.subgraphs for tensor in graph.tensors}
        used |= {item.buffer for item in model.metadata or ()}
        model.buffers = [buffer if i in used else schema.BufferT() for i, buffer in enumerate(model.buffers)]
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), b"TFL3")
        return bytes(builder.Output())


def type_of(tensor: Any) -> str:
    return _TYPE_NAMES.get(tensor.type, "unknown").lower()


def shape_of(tensor: Any) -> tuple[int, ...]:
    return () if tensor.shape is None else tuple(map(int, tensor.shape))
