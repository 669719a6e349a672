"""The JSON manifest of a model bundle. docs/formats.md describes it."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import sha256_hex
from sphygmo_edge.inference import declaration, presets
from sphygmo_edge.inference.network import TensorSpec
from sphygmo_edge.schema import build, strip_version

FORMAT_VERSION = 2
FILE_NAME = "manifest.json"
_MAX_NETWORKS = 8


@dataclass(frozen=True)
class ReplayVector:
    """A test vector: inputs, and what the network answered to them on the host. Each tensor is flattened."""

    inputs: dict[str, tuple[int, ...]]
    outputs: dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class NetworkEntry:
    file: str
    sha256: str
    inputs: dict[str, TensorSpec]
    outputs: dict[str, TensorSpec]
    test_vectors: tuple[ReplayVector, ...]
    edgetpu_file: str | None = None
    """The same network, compiled for the Edge TPU."""
    edgetpu_sha256: str | None = None


@dataclass(frozen=True)
class Provenance:
    """What a model was trained on, and how."""

    credit: str
    training_records: int
    validation_records: int
    people: tuple[str, ...]
    recipe: dict[str, Any]


@dataclass(frozen=True)
class Card:
    """The part of a manifest that training decides."""

    name: str
    kind: str
    description: str
    signals: tuple[Signal, ...]
    settings: dict[str, Any]
    """How inputs and outputs are scaled; the fields depend on `kind`."""
    training: Provenance
    scores: dict[str, float]


@dataclass(frozen=True)
class Manifest(Card):
    networks: dict[str, NetworkEntry]

    def __post_init__(self) -> None:
        if len(self.networks) > _MAX_NETWORKS:
            raise InputError(f"a bundle may hold at most {_MAX_NETWORKS} networks")
        if not all(text.isprintable() for text in (self.name, self.kind, self.description, self.training.credit)):
            raise InputError("its name and descriptions must be printable text")

    def declared(self) -> "Manifest":
        """The same model. If it is of the kind "window" or "lstm", it is described by a declaration instead."""
        outputs = [entry.outputs.get(presets.OUTPUT_NAME) for entry in self.networks.values()]
        values = max((spec.shape[-1] for spec in outputs if spec and spec.shape), default=3)
        found = presets.declaration_for(self.kind, self.settings, self.signals, values)
        return replace(self, kind=declaration.KIND, settings=found.to_settings()) if found else self

    def to_json(self) -> str:
        """The manifest's file, with its digest. Each top-level field takes one line."""
        fields = {"format_version": FORMAT_VERSION, **asdict(self)}
        lines = [
            f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (fields | {"digest": _digest(fields)}).items()
        ]
        return "{\n  " + ",\n  ".join(lines) + "\n}\n"


def parse_manifest(content: bytes) -> tuple[Manifest, str]:
    """The manifest and its digest, which identifies the whole bundle."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{FILE_NAME} is not valid JSON ({error})") from error
    fields = strip_version(document, FORMAT_VERSION, FILE_NAME)
    digest = fields.pop("digest", None)
    if digest != _digest({"format_version": document["format_version"], **fields}):
        raise InputError(f"{FILE_NAME} does not match its digest: it was damaged or edited")
    manifest = build(Manifest, fields, FILE_NAME)
    return manifest.declared() if document["format_version"] == 1 else manifest, digest


def _digest(fields: dict[str, Any]) -> str:
    return sha256_hex(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode())
