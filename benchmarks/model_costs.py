"""Each shipped model's size, time and instructions, int8 beside float. `speed.py` prints the table.

The float network is the shipped one with its weights turned back into float32, in the same interpreter.
"""

import shutil
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any
from unittest import mock

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

import instructions
from instructions import Work
from sphygmo_edge import Calibration, Channel, Monitor, Signal, load_bundle
from sphygmo_edge.inference.bundle import Bundle, shipped_models
from sphygmo_edge.inference.network import Network
from sphygmo_host.table import Table
from sphygmo_host.wearer import SimulatedWearer

CHANNELS = (Channel(Signal.PPG, 125, inverted=True), Channel(Signal.ECG, 125))
_WARM_S, _TIMED_S, _COUNTED_S = 40, 200, 10


def _drop_rescaling(model: Any) -> None:
    """A change of scale does nothing in float, so whatever read its output reads its input."""
    graph, kept = model.subgraphs[0], []
    sources = list(range(len(graph.tensors)))
    for operator in graph.operators:
        operator.inputs = [sources[i] if i >= 0 else i for i in operator.inputs]
        if model.operatorCodes[operator.opcodeIndex].builtinCode == schema.BuiltinOperator.QUANTIZE:
            sources[operator.outputs[0]] = operator.inputs[0]
        else:
            kept.append(operator)
    graph.operators, graph.outputs = kept, [sources[i] for i in graph.outputs]
    for output in model.signatureDefs[0].outputs:
        output.tensorIndex = sources[output.tensorIndex]


def as_float(content: bytes) -> bytes:
    model = schema.ModelT.InitFromPackedBuf(content)
    _drop_rescaling(model)
    for tensor in model.subgraphs[0].tensors:
        if tensor.quantization is None or tensor.quantization.scale is None:
            continue
        if (stored := model.buffers[tensor.buffer].data) is not None:
            values = np.frombuffer(bytes(stored), np.int8 if tensor.type == schema.TensorType.INT8 else np.int32)
            scaled = values.reshape(len(tensor.quantization.scale), -1) * np.array(tensor.quantization.scale)[:, None]
            model.buffers.append(schema.BufferT())
            model.buffers[-1].data, tensor.buffer = (
                scaled.astype(np.float32).view(np.uint8).ravel(),
                len(model.buffers) - 1,
            )
        tensor.type, tensor.quantization = schema.TensorType.FLOAT32, None
    used = {tensor.buffer for tensor in model.subgraphs[0].tensors} | {item.buffer for item in model.metadata or ()}
    model.buffers = [buffer if i in used else schema.BufferT() for i, buffer in enumerate(model.buffers)]
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def pipeline_work(bundle: Bundle) -> tuple[Work, Counter[str]]:
    """A second at a time, as on a device; with how often each network runs in a second."""
    monitor = Monitor(CHANNELS, bundle, [Calibration(0, 120, 75)])
    counts, done_s = SimulatedWearer(1, CHANNELS, None).between(0, 400_000), 0

    def work(seconds: int) -> None:
        nonlocal done_s
        for start in range(125 * done_s, 125 * (done_s + seconds), 125):
            monitor.push({signal: values[start : start + 125] for signal, values in counts.items()})
        done_s += seconds

    work(_WARM_S)
    with mock.patch.object(Network, "run", autospec=True, side_effect=Network.run) as run:
        work(1)
    # An estimator may run a copy of a network, so each is known by its inputs.
    ran = [call.args[0].inputs for call in run.call_args_list]
    return work, Counter({role: ran.count(network.inputs) for role, network in bundle.networks.items()})


def network_work(contents: Mapping[str, bytes], runs: Counter[str]) -> Work:
    networks = {role: Network(content) for role, content in contents.items()}
    inputs = {
        role: {name: np.zeros(spec.shape, spec.dtype) for name, spec in n.inputs.items()}
        for role, n in networks.items()
    }
    return lambda seconds: [networks[role].run(inputs[role]) for role in runs.elements() for _ in range(seconds)]


def workloads(name: str) -> tuple[list[int], list[Work]]:
    """The sizes in int8 and float; and the whole pipeline, the networks alone, and the float networks alone."""
    bundle = load_bundle(name)
    whole, runs = pipeline_work(bundle)
    int8 = {role: (bundle.folder / entry.file).read_bytes() for role, entry in bundle.manifest.networks.items()}
    both = (int8, {role: as_float(content) for role, content in int8.items()})
    return [sum(map(len, contents.values())) for contents in both], [
        whole,
        *(network_work(contents, runs) for contents in both),
    ]


def continuous_models() -> list[str]:
    return [name for name in shipped_models() if Signal.CUFF not in load_bundle(name).manifest.signals]


def count_instructions() -> dict[str, list[float]]:
    """For each second of signal, in the order of `workloads`."""
    if shutil.which("valgrind") is None:
        return {}
    names = continuous_models()
    return dict(zip(names, np.reshape(instructions.count([__file__]), (len(names), -1)).tolist(), strict=True))


def table() -> Table:
    counts, rows = count_instructions(), []
    for name in continuous_models():
        sizes, works = workloads(name)
        times_ms = []
        for work in works:
            started_s = time.process_time()
            work(_TIMED_S)
            times_ms.append(1000 * (time.process_time() - started_s) / _TIMED_S)
        millions = [f"{count / 1e6:.2f}" for count in counts[name]] if counts else ["-"] * 3
        whole = [f"{1000 / times_ms[0]:,.0f}", f"{times_ms[0]:.2f}", millions[0]]
        rows.append(
            [
                name,
                *whole,
                " / ".join(f"{size / 1000:.1f}" for size in sizes),
                f"{times_ms[1]:.3f} / {times_ms[2]:.3f}",
                " / ".join(millions[1:]),
            ]
        )
    header = (
        "model",
        "times real time",
        "ms",
        "M instructions",
        "kB, int8 / float",
        "networks alone: ms",
        "M instructions",
    )
    return Table("For one reading, which is one second of simulated PPG and ECG at 125 Hz", header, rows)


if __name__ == "__main__":
    instructions.run_forked((work for name in continuous_models() for work in workloads(name)[1]), _COUNTED_S)
