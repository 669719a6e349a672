"""The Edge TPU's rules, and its compiler.

The rules are Coral's "TensorFlow models on the Edge TPU": 8-bit tensors of constant size, with at most
three dimensions larger than one. The list of operators is as we recall it from that page, and is unchecked.
The compiler dates from 2021, when a dense layer's weights had one scale, so we allow no more than that.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from sphygmo_edge.errors import Refusal
from sphygmo_quantize.graph import Graph, shape_of, type_of

COMPILER = "edgetpu_compiler"
_TIMEOUT_S = 600
_OPERATORS = """
    ADD AVERAGE_POOL_2D CONCATENATION CONV_2D DEPTHWISE_CONV_2D EXPAND_DIMS FULLY_CONNECTED L2_NORMALIZATION LOGISTIC
    MAXIMUM MAX_POOL_2D MEAN MINIMUM MUL PACK PAD PRELU QUANTIZE REDUCE_MAX REDUCE_MIN RELU RELU6 RELU_N1_TO_1 RESHAPE
    RESIZE_BILINEAR RESIZE_NEAREST_NEIGHBOR RSQRT SLICE SOFTMAX SPACE_TO_DEPTH SPLIT SQUARED_DIFFERENCE SQUEEZE
    STRIDED_SLICE SUB SUM TANH TRANSPOSE TRANSPOSE_CONV UNIDIRECTIONAL_SEQUENCE_LSTM
"""


def broken_rules(content: bytes) -> list[str]:
    """A sentence for each rule that the network breaks."""
    graph = Graph(content)
    unknown = sorted(graph.operator_counts().keys() - set(_OPERATORS.split()))
    broken = [f"the operator {name} is not supported" for name in unknown]
    for tensor in graph.activations():
        if type_of(tensor) not in ("int8", "uint8"):
            broken.append(f"a tensor is {type_of(tensor)}, not 8-bit")
        elif any(size > 1 for size in shape_of(tensor)[:-3]):
            broken.append(f"a tensor has more than three dimensions: {shape_of(tensor)}")
    for layer in (operator for operator in graph.operators if graph.name_of(operator) == "FULLY_CONNECTED"):
        shape, weights = shape_of(graph.tensors[layer.outputs[0]]), graph.tensors[layer.inputs[1]].quantization
        if max(shape[:-1], default=1) > 1:
            broken.append(f"a fully connected layer gives {shape}, not one row")
        if weights is not None and weights.scale is not None and len(weights.scale) > 1:
            broken.append("a fully connected layer has a scale for each channel, which is newer than the compiler")
    return list(dict.fromkeys(broken))


def compile_network(content: bytes) -> bytes | None:
    """The compiled .tflite file, or `None` if the compiler is not installed."""
    if shutil.which(COMPILER) is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, compiled = Path(folder, "network.tflite"), Path(folder, "network_edgetpu.tflite")
        source.write_bytes(content)
        try:
            result = subprocess.run(
                [COMPILER, "--out_dir", folder, str(source)], capture_output=True, text=True, timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired:
            raise Refusal(f"{COMPILER} did not finish in {_TIMEOUT_S} s") from None
        if result.returncode or not compiled.is_file():
            raise Refusal(f"{COMPILER} failed: {(result.stderr or result.stdout).strip()[-300:]}")
        return compiled.read_bytes()
