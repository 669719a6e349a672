"""Finding a model bundle, and checking it before it is trusted."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.files import read_capped, sha256_hex
from sphygmo_edge.inference.manifest import FILE_NAME, Manifest, NetworkEntry, parse_manifest
from sphygmo_edge.inference.network import QUANTIZED_TYPES, Network
from sphygmo_edge.inference.recurrent_step import NEXT
from sphygmo_edge.schema import build

T = TypeVar("T")
Shapes = Mapping[str, tuple[int, ...] | None]
"""Tensors' shapes by their names. `None` allows any shape."""
DEFAULT_MODEL = "tracker"
ECG_MODEL = "nnoe-ecg"
"""Stands in for the default where there is no PPG."""
SHIPPED_FOLDER = Path(__file__).parents[1] / "models"
NETWORK_FILE_PATTERN = r"[\w-]{1,100}\.tflite"
MAX_FILE_BYTES = 16 * 2**20
TOLERANCE_STEPS = 3
"""Different interpreters round differently, so their answers may differ by this many integer steps."""


@dataclass(frozen=True)
class Bundle:
    """A checked model, from `load_bundle`. Its networks keep no state, so monitors on one thread may share it.

    Attributes:
        manifest: What the model is, what it was trained on, and how it scored.
        folder: Where it was loaded from.
        digest: A hash that identifies the whole bundle.
        networks: The integer networks, by the role that each plays in the model.
        size_bytes: The size of the .tflite files together.

    Example:
        >>> list(load_bundle("nnoe-ppg").networks)
        ['step']
    """

    manifest: Manifest
    folder: Path
    digest: str
    networks: dict[str, Network]
    size_bytes: int

    def settings(self, shape: type[T]) -> T:
        """The manifest's settings, checked and built into the dataclass `shape`."""
        return build(shape, self.manifest.settings, f"the settings of model {self.manifest.name}")

    def network(self, role: str, inputs: Shapes, outputs: Shapes) -> Network:
        """The network that plays `role`. It must have these tensors, and no other input but fed-back state."""
        network = self.networks.get(role)
        if network is not None:
            state = {name for name in network.inputs if NEXT + name in network.outputs}
            wanted = [(network.inputs.get(n), s) for n, s in inputs.items()] + [
                (network.outputs.get(n), s) for n, s in outputs.items()
            ]
            if network.inputs.keys() - state <= inputs.keys() and all(
                spec and shape in (None, spec.shape) for spec, shape in wanted
            ):
                return network
        raise InputError(f"model {self.manifest.name} needs a network {role!r} from {inputs} to {outputs}")


def shipped_models() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED_FOLDER.glob(f"*/{FILE_NAME}"))


def load_bundle(model: str | Path = DEFAULT_MODEL, *, threads: int = 1, delegate: str | None = None) -> Bundle:
    """Load a model, and check its hashes, its tensors' types and its answers to its test vectors.

    Args:
        model: A shipped model's name, a bundle's folder, or the folder of a training run that holds a bundle.
        threads: How many threads the interpreter may use.
        delegate: A TFLite delegate's library, such as "libedgetpu.so.1" for a Coral.

    Returns:
        The checked model, which can be given to a `Monitor`.

    Raises:
        InputError: The model is missing, is damaged, or gives wrong answers on this computer.

    Example:
        >>> load_bundle("nnoe-ppg").manifest.name
        'nnoe-ppg'
    """
    folder = SHIPPED_FOLDER / model if model in shipped_models() else Path(model)
    if folder.name == FILE_NAME:
        folder = folder.parent
    if not (folder / FILE_NAME).exists() and (folder / "bundle" / FILE_NAME).exists():
        folder = folder / "bundle"  # a training run's folder
    if not folder.is_dir():
        raise InputError(f"{model} is neither a bundle's folder nor a shipped model ({', '.join(shipped_models())})")
    try:
        manifest, digest = parse_manifest(read_capped(folder / FILE_NAME, MAX_FILE_BYTES))
        contents = {role: _read_network(folder, e.file, e.sha256) for role, e in manifest.networks.items()}
        compiled = {
            role: _read_network(folder, e.edgetpu_file, e.edgetpu_sha256)
            for role, e in manifest.networks.items()
            if e.edgetpu_file
        }
        networks = {
            role: Network(compiled[role], threads, delegate, compiled_from=Network(content))
            if delegate and role in compiled
            else Network(content, threads, delegate)
            for role, content in contents.items()
        }
        for role, network in networks.items():
            _check_network(network, manifest.networks[role])
    except InputError as error:
        raise InputError(f"bundle {model} cannot be used: {error}") from error
    return Bundle(manifest, folder, digest, networks, sum(map(len, contents.values())))


def _read_network(folder: Path, name: str, sha256: str | None) -> bytes:
    if not re.fullmatch(NETWORK_FILE_PATTERN, name) or (folder / name).is_symlink():
        raise InputError(f"{name!r} is not a plain .tflite file inside the bundle")
    content = read_capped(folder / name, MAX_FILE_BYTES)
    if sha256_hex(content) != sha256:
        raise InputError(f"{name} does not match its hash: it is damaged")
    return content


def _check_network(network: Network, entry: NetworkEntry) -> None:
    if floats := network.non_integer_tensors():
        raise InputError(f"{entry.file} has a tensor that is not an integer: {floats[0]}")
    if (network.inputs, network.outputs) != (entry.inputs, entry.outputs):
        raise InputError(f"{entry.file} does not have the inputs and outputs that the manifest lists")
    if any(
        s.dtype not in QUANTIZED_TYPES or not s.scale > 0 for s in (*entry.inputs.values(), *entry.outputs.values())
    ):
        raise InputError(f"{entry.file} must take and give quantized {' or '.join(QUANTIZED_TYPES)}")
    if not entry.test_vectors:
        raise InputError(f"{entry.file} has no test vectors")
    for number, vector in enumerate(entry.test_vectors, start=1):
        try:
            inputs = {n: np.array(vector.inputs[n], s.dtype).reshape(s.shape) for n, s in entry.inputs.items()}
            errors = [out.ravel() - np.array(vector.outputs[n], np.int64) for n, out in network.run(inputs).items()]
        except (KeyError, ValueError, OverflowError) as error:
            raise InputError(f"test vector {number} does not fit {entry.file}") from error
        if any(np.abs(error).max(initial=0) > TOLERANCE_STEPS for error in errors):
            raise InputError(f"{entry.file} gives the wrong answer to test vector {number}")
