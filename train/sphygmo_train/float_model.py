"""What `train` leaves for `quantize`: a folder with a description, float weights and sample inputs."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.manifest import Provenance
from sphygmo_edge.schema import build, strip_version

FORMAT_VERSION = 1
FILE_NAME = "float-model.npz"
_CARD_KEY = "card.json"


@dataclass(frozen=True)
class Card:
    """The part of a bundle's manifest that training decides."""

    name: str
    kind: str
    description: str
    signals: tuple[Signal, ...]
    settings: dict[str, Any]
    training: Provenance
    scores: dict[str, float]


@dataclass(frozen=True)
class FloatModel:
    card: Card
    arrays: Mapping[str, NDArray[Any]]

    def save(self, folder: Path) -> None:
        """One file, so that the description and the weights can never be of different runs."""
        card = json.dumps({"format_version": FORMAT_VERSION, **asdict(self.card)})
        content = io.BytesIO()
        np.savez_compressed(content, allow_pickle=False, **{_CARD_KEY: np.array(card), **self.arrays})
        write_atomically(folder / FILE_NAME, content.getvalue())


def load_float_model(folder: Path) -> FloatModel:
    path = folder if folder.name == FILE_NAME else folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} has no {FILE_NAME}; give the folder that `sphygmo train` wrote")
    try:
        with path.open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        card = json.loads(str(arrays.pop(_CARD_KEY)))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    return FloatModel(build(Card, strip_version(card, FORMAT_VERSION, str(path)), str(path)), arrays)
