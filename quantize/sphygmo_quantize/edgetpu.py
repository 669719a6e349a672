"""The Edge TPU's rules, and its compiler.

The rules are Coral's "TensorFlow models on the Edge TPU": 8-bit tensors of constant size, with at most
three dimensions larger than one. The list of operators is as we recall it from that page, and is unchecked.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from sphygmo_edge.errors import Refusal
from sphygmo_edge.inference.network import Network

COMPILER = "edgetpu_compiler"
_TIMEOUT_S = 600
_OPERATORS = """
    ADD AVERAGE_POOL_2D CONCATENATION CONV_2D DEPTHWISE_CONV_2D EXPAND_DIMS FULLY_CONNECTED L2_NORMALIZATION LOGISTIC
    MAXIMUM MAX_POOL_2D MEAN MINIMUM MUL PACK PAD PRELU QUANTIZE REDUCE_MAX REDUCE_MIN RELU RELU6 RELU_N1_TO_1 RESHAPE
    RESIZE_BILINEAR RESIZE_NEAREST_NEIGHBOR RSQRT SLICE SOFTMAX SPACE_TO_DEPTH SPLIT SQUARED_DIFFERENCE SQUEEZE
    STRIDED_SLICE SUB SUM TANH TRANSPOSE TRANSPOSE_CONV UNIDIRECTIONAL_SEQUENCE_LSTM
"""


def broken_rules(network: Network) -> list[str]:
    """A sentence for each rule that the network breaks."""
    broken = [
        f"the operator {name} is not supported" for name in sorted(set(network.operators()) - set(_OPERATORS.split()))
    ]
    for name, spec in network.tensor_specs().items():
        if spec.dtype not in ("int8", "uint8"):
            broken.append(f"the tensor {name} is {spec.dtype}, not 8-bit")
        elif any(size > 1 for size in spec.shape[:-3]):
            broken.append(f"the tensor {name} has more than three dimensions: {spec.shape}")
    broken += [
        f"a fully connected layer gives {shape}, not one row"
        for shape in network.output_shapes("FULLY_CONNECTED")
        if max(shape[:-1], default=1) > 1
    ]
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
