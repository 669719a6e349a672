"""Writing a bundle."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from sphygmo_edge.files import write_atomically
from sphygmo_edge.inference.manifest import FILE_NAME, Card, Manifest, NetworkEntry, ReplayVector
from sphygmo_edge.inference.network import Network
from sphygmo_quantize.comparison import Quantized
from sphygmo_quantize.converter import Samples

_TEST_VECTORS, _LARGE_TEST_VECTORS, _LARGE_NUMBERS = 8, 3, 1000
"""The device replays these test vectors before it trusts a network. One with large inputs gets fewer, to save room."""


def write_bundle(card: Card, quantized: Quantized, folder: Path, compiled: Mapping[str, bytes]) -> None:
    """Write a bundle so that the folder holds a whole one at every moment, even if it replaces another.

    For that, the networks are named by their hash and the manifest is written last. `compiled` holds the Edge TPU
    versions of the networks, if there are any.
    """
    entries = {role: _describe(role, content, quantized.samples[role]) for role, content in quantized.contents.items()}
    files = {entry.file: quantized.contents[role] for role, entry in entries.items()}
    for role, content in compiled.items():
        sha256 = hashlib.sha256(content).hexdigest()
        entries[role] = replace(entries[role], edgetpu_file=f"{role}-{sha256[:8]}.tflite", edgetpu_sha256=sha256)
        files[f"{role}-{sha256[:8]}.tflite"] = content
    errors_mmhg = {"int8_sbp_mae_mmhg": quantized.sbp_mae_mmhg, "int8_dbp_mae_mmhg": quantized.dbp_mae_mmhg}
    scores = card.scores | {name: round(error, 2) for name, error in errors_mmhg.items() if not math.isnan(error)}
    manifest = Manifest(**vars(replace(card, scores=scores)), networks=entries).declared()
    for name, content in files.items():
        write_atomically(folder / name, content)
    write_atomically(folder / FILE_NAME, manifest.to_json())
    for role in entries:
        for path in folder.glob(f"{role}-{'[0-9a-f]' * 8}.tflite"):
            if path.name not in files:
                path.unlink()


def _describe(role: str, content: bytes, samples: Samples) -> NetworkEntry:
    network, sha256 = Network(content), hashlib.sha256(content).hexdigest()
    rows = len(next(iter(samples.values())))
    large = sum(math.prod(spec.shape) for spec in network.inputs.values()) > _LARGE_NUMBERS
    vectors = []
    for row in range(0, rows, -(-rows // (_LARGE_TEST_VECTORS if large else _TEST_VECTORS))):
        inputs = {name: spec.quantize(samples[name][row : row + 1]) for name, spec in network.inputs.items()}
        flat = [{name: tuple(t.ravel().tolist()) for name, t in side.items()} for side in (inputs, network.run(inputs))]
        vectors.append(ReplayVector(*flat))
    return NetworkEntry(f"{role}-{sha256[:8]}.tflite", sha256, network.inputs, network.outputs, tuple(vectors))
