"""Whether a network runs in TFLite Micro, the interpreter for microcontrollers, and how large an arena it needs there.

TFLite Micro ends its process at some faults, so this module runs itself as a child, with the file on standard input.
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from sphygmo_edge.inference.bundle import TOLERANCE_STEPS
from sphygmo_edge.inference.network import Network
from sphygmo_quantize.graph import Graph

_TIMEOUT_S, _AMPLE_ARENA_BYTES = 120, 2**26
_OPERATORS = """
    ABS ADD ADD_N ARG_MAX ARG_MIN AVERAGE_POOL_2D BATCH_TO_SPACE_ND BROADCAST_TO CAST CONCATENATION CONV_2D CUMSUM
    DEPTHWISE_CONV_2D DEPTH_TO_SPACE DIV ELU EXP EXPAND_DIMS FILL FULLY_CONNECTED GATHER GATHER_ND HARD_SWISH
    L2_NORMALIZATION LEAKY_RELU LOGISTIC LOG_SOFTMAX MAXIMUM MAX_POOL_2D MEAN MINIMUM MIRROR_PAD MUL PACK PAD PADV2
    PRELU QUANTIZE REDUCE_MAX RELU RELU6 RESHAPE RESIZE_BILINEAR RESIZE_NEAREST_NEIGHBOR RSQRT SHAPE SLICE SOFTMAX
    SPACE_TO_BATCH_ND SPACE_TO_DEPTH SPLIT SPLIT_V SQUARED_DIFFERENCE SQUEEZE STRIDED_SLICE SUB SUM SVDF TANH TRANSPOSE
    TRANSPOSE_CONV UNIDIRECTIONAL_SEQUENCE_LSTM UNPACK ZEROS_LIKE
"""
"""Operators that TFLite Micro's own resolver lists. They decide only where TFLite Micro is not installed."""


@dataclass(frozen=True)
class MicroTrial:
    tried: bool
    """Whether TFLite Micro really ran it. If not, only the operators were looked up."""
    problem: str
    """Why it does not suit, or ""."""
    arena_bytes: int
    """As measured. If it did not run, this is what the tensors alone need."""

    @property
    def arena_text(self) -> str:
        if self.tried and not self.problem:
            return f"{self.arena_bytes:,} bytes in TFLite Micro, on this computer"
        return f"over {self.arena_bytes:,} bytes, which its tensors alone need"


def try_on_micro(content: bytes) -> MicroTrial:
    graph = Graph(content)
    least_bytes = graph.peak_activation_bytes()
    if find_spec("tflite_micro") is None:
        unknown = sorted(graph.operator_counts().keys() - set(_OPERATORS.split()))
        return MicroTrial(False, f"it may lack the operator {unknown[0]}" if unknown else "", least_bytes)
    try:
        command = [sys.executable, "-P", "-m", __name__]
        child = subprocess.run(command, input=content, capture_output=True, timeout=_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        return MicroTrial(True, f"one run takes over {_TIMEOUT_S} s", least_bytes)
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().partition("\n")[0]
        return MicroTrial(True, cause.strip()[:200] or "it crashed", least_bytes)
    return MicroTrial(True, "", int(child.stdout))


def _check_answers(content: bytes) -> None:
    from tflite_micro import runtime

    network, (input_names, output_names) = Network(content), Graph(content).names_in_order()
    rng = np.random.default_rng(0)
    inputs = {name: spec.quantize(rng.normal(0, 30 * spec.scale, spec.shape)) for name, spec in network.inputs.items()}
    micro = runtime.Interpreter.from_bytes(content, arena_size=_AMPLE_ARENA_BYTES)
    for place, name in enumerate(input_names):
        micro.set_input(inputs[name], place)
    micro.invoke()
    ours = network.run(inputs)
    steps = max(np.abs(micro.get_output(i).astype(int) - ours[name]).max() for i, name in enumerate(output_names))
    if steps > TOLERANCE_STEPS * (256 if any(spec.dtype == "int16" for spec in network.outputs.values()) else 1):
        sys.exit(f"its answer there is {steps} steps from LiteRT's")


def _arena_bytes(content: bytes) -> int:
    """An arena in which it really starts. That is more than it then uses, since the kernels need room to prepare."""
    from tflite_micro import runtime

    with tempfile.TemporaryFile("w+") as report:
        os.dup2(report.fileno(), sys.stderr.fileno())
        runtime.Interpreter.from_bytes(content, arena_size=_AMPLE_ARENA_BYTES).print_allocations()
        report.seek(0)
        size_bytes = int(re.findall(r"Arena allocation total (\d+) bytes", report.read())[0])
    while size_bytes < _AMPLE_ARENA_BYTES:
        with suppress(RuntimeError):
            runtime.Interpreter.from_bytes(content, arena_size=size_bytes)
            break
        size_bytes += max(size_bytes // 1024 * 16, 128)
    return size_bytes


if __name__ == "__main__":
    try:
        _check_answers(given := sys.stdin.buffer.read())
        print(_arena_bytes(given))
    except (RuntimeError, ValueError) as error:
        sys.exit(str(error))
