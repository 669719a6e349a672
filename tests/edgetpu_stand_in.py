"""Stand-ins for the Edge TPU's compiler and delegate. As a script, this takes the compiler's arguments."""

import subprocess
import sys
from pathlib import Path

import flatbuffers
from ai_edge_litert import schema_py_generated as schema

# A delegate that loads and takes no operator. The fields after `prepare` in TfLiteDelegate may all be zero.
_DELEGATE = """
static int prepare(void *context, void *delegate) { return 0; }
static struct { void *data; int (*prepare)(void *, void *); void *rest[8]; } delegate = {0, prepare};
void *tflite_plugin_create_delegate(char **keys, char **values, unsigned long count, void *report) { return &delegate; }
void tflite_plugin_destroy_delegate(void *delegate) {}
"""


def compiled(content, keep_names=True):
    """The same arithmetic, with no signature, and with the tensors, inputs and outputs in reverse order."""
    model = schema.ModelT.InitFromPackedBuf(content, 0)
    model.signatureDefs = None
    [graph] = model.subgraphs
    last = len(graph.tensors) - 1

    def moved(indices):
        return [last - index if index >= 0 else index for index in indices]

    graph.tensors.reverse()
    graph.inputs, graph.outputs = moved(graph.inputs)[::-1], moved(graph.outputs)[::-1]
    for operator in graph.operators:
        operator.inputs, operator.outputs = moved(operator.inputs), moved(operator.outputs)
    for index, tensor in enumerate([] if keep_names else graph.tensors):
        tensor.name = f"tensor{index}"
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def install_compiler(folder):
    """Put an `edgetpu_compiler` into this folder."""
    (folder / "edgetpu_compiler").write_text(f'#!/bin/sh\nexec "{sys.executable}" "{__file__}" "$@"\n')
    (folder / "edgetpu_compiler").chmod(0o755)


def build_delegate(folder, source=_DELEGATE):
    (folder / "delegate.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", folder / "delegate.so", folder / "delegate.c"], check=True)
    return str(folder / "delegate.so")


if __name__ == "__main__":
    _, out_dir, source = sys.argv[1:]
    Path(out_dir, f"{Path(source).stem}_edgetpu.tflite").write_bytes(compiled(Path(source).read_bytes()))
