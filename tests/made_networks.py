"""Small .tflite files with known weights, and specs for them, made without TensorFlow."""

import json
import math

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

OP, TYPE = schema.BuiltinOperator, schema.TensorType
PPG = {"signal": "ppg", "rate_hz": 50, "seconds": 4, "filter": "none", "scaling": "z-score"}
PRESSURE = {"kind": "pressure", "values": ["sbp", "dbp"]}


def write_spec(path, inputs=(PPG,), output=PRESSURE, name="mine"):
    def table(fields):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in fields.items() if value is not None)

    tables = "".join(f"[[inputs]]\n{table(one)}" for one in inputs)
    path.write_text(f"{table({'format_version': 1, 'name': name})}{tables}[output]\n{table(output)}")
    return path


def dense_network(inputs, heads, integer=True, ends=None, signature=True, step=0.5, middle=100):
    """Each head is a dense layer on all the inputs, flattened and joined. `heads` has its weights and its bias.

    `ends` is a type that the inputs and outputs are converted from and to. Outputs have 255 steps, around `middle`.
    """
    model, graph = schema.ModelT(), schema.SubGraphT()
    model.version, model.subgraphs, model.buffers, model.operatorCodes = 3, [graph], [schema.BufferT()], []
    graph.tensors, graph.operators, graph.inputs, graph.outputs = [], [], [], []

    def tensor(name, shape, scale=1 / 32, zero_point=0, values=None, kind=None):
        made = schema.TensorT()
        made.name, made.shape = name, list(shape)
        made.type = (TYPE.INT8 if integer else TYPE.FLOAT32) if kind is None else kind
        if made.type != TYPE.FLOAT32 and scale:
            made.quantization = schema.QuantizationParametersT()
            made.quantization.scale = [scale]
            made.quantization.zeroPoint = [zero_point + 128 * (made.type == TYPE.UINT8)]
            values = None if values is None else np.rint(np.divide(values, scale))
        if values is not None:
            dtype = {TYPE.FLOAT32: np.float32, TYPE.INT8: np.int8, TYPE.INT32: np.int32}[made.type]
            made.buffer = len(model.buffers)
            model.buffers.append(schema.BufferT())
            model.buffers[-1].data = np.frombuffer(np.asarray(values, dtype).tobytes(), np.uint8)
        graph.tensors.append(made)
        return len(graph.tensors) - 1

    def operate(number, sources, target, options=None):
        code, operator = schema.OperatorCodeT(), schema.OperatorT()
        code.builtinCode, code.deprecatedBuiltinCode, code.version = number, number, 1
        operator.opcodeIndex, operator.inputs, operator.outputs = len(model.operatorCodes), sources, [target]
        if options is not None:
            operator.builtinOptions = options
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, type(options).__name__[:-1])
        model.operatorCodes.append(code)
        graph.operators.append(operator)
        return target

    rows = []
    for name, shape in inputs.items():
        flow = tensor(f"serving_default_{name}:0", shape, kind=ends)
        graph.inputs.append(flow)
        if ends is not None:
            flow = operate(OP.QUANTIZE, [flow], tensor(f"{name} in int8", shape))
        row = (1, math.prod(shape))
        wanted = tensor(f"{name} shape", [2], scale=0, values=row, kind=TYPE.INT32)
        rows.append(operate(OP.RESHAPE, [flow, wanted], tensor(f"{name} flat", row)))
    joining, width = schema.ConcatenationOptionsT(), sum(map(math.prod, inputs.values()))
    joining.axis = 1
    joined = operate(OP.CONCATENATION, rows, tensor("joined", (1, width)), joining) if len(rows) > 1 else rows[0]
    for number, (name, (weights, bias)) in enumerate(heads.items()):
        weights = np.broadcast_to(weights, (len(bias), width))
        scale = np.abs(weights).max() / 127 or 1e-3
        kernel = tensor(f"{name} weights", weights.shape, scale, values=weights)
        offsets = tensor(f"{name} bias", [len(bias)], scale / 32, values=bias, kind=TYPE.INT32 if integer else None)
        result = {"shape": (1, len(bias)), "scale": step, "zero_point": max(-round(middle / step), -128)}
        outer = f"StatefulPartitionedCall:{number}"
        flow = tensor(outer if ends is None else f"{name} in int8", **result)
        operate(OP.FULLY_CONNECTED, [joined, kernel, offsets], flow, schema.FullyConnectedOptionsT())
        if ends is not None:
            flow = operate(
                OP.DEQUANTIZE if ends == TYPE.FLOAT32 else OP.QUANTIZE, [flow], tensor(outer, **result, kind=ends)
            )
        graph.outputs.append(flow)
    if signature:
        model.signatureDefs = [described := schema.SignatureDefT()]
        described.signatureKey = "serving_default"
        described.inputs, described.outputs = _named(inputs, graph.inputs), _named(heads, graph.outputs)
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def _named(names, indices):
    entries = [schema.TensorMapT() for _ in names]
    for entry, name, index in zip(entries, names, indices, strict=True):
        entry.name, entry.tensorIndex = name, index
    return entries


def random_weights(outputs, width, sd=0.3, seed=0):
    return np.random.default_rng(seed).normal(0, sd, (outputs, width))
