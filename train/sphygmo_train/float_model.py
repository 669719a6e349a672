"""What `train` leaves for `quantize`: a folder with a description, float weights and sample inputs."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.channels import Signal
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.manifest import Card
from sphygmo_edge.schema import build, strip_version
from sphygmo_train.array_files import Arrays, read_arrays, write_arrays

FORMAT_VERSION = 1
FILE_NAME = "float-model.npz"
_CARD_KEY = "card.json"


@dataclass(frozen=True)
class Trained:
    """What a training job hands back."""

    signals: tuple[Signal, ...]
    settings: dict[str, Any]
    scores: dict[str, float]
    arrays: Arrays


@dataclass(frozen=True)
class FloatModel:
    card: Card
    arrays: Mapping[str, NDArray[Any]]

    def save(self, folder: Path) -> None:
        """One file, so that the description and the weights can never be of different runs."""
        card = json.dumps({"format_version": FORMAT_VERSION, **asdict(self.card)})
        write_arrays(folder / FILE_NAME, {_CARD_KEY: np.array(card), **self.arrays}, compress=True)


def load_float_model(folder: Path) -> FloatModel:
    path = folder if folder.name == FILE_NAME else folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder} has no {FILE_NAME}; give the folder that `sphygmo train` wrote")
    arrays = read_arrays(path)
    try:
        card = json.loads(str(arrays.pop(_CARD_KEY)))
    except (ValueError, KeyError) as error:
        raise InputError(f"{path} is not a float model") from error
    return FloatModel(build(Card, strip_version(card, FORMAT_VERSION, str(path)), str(path)), arrays)
