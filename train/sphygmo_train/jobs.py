"""From a recipe of any kind to its float model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sphygmo_edge.errors import InputError
from sphygmo_edge.schema import build
from sphygmo_train.cuff import job as cuff
from sphygmo_train.float_model import FloatModel
from sphygmo_train.index import read_index
from sphygmo_train.nnoe import job as nnoe
from sphygmo_train.nnoe.recipe import NnoeRecipe
from sphygmo_train.records import load_record


@dataclass(frozen=True)
class Material:
    """What to train on. Exactly one is given."""

    index: Path | None = None
    record: Path | None = None
    recordings: Path | None = None


def train_recipe(fields: dict[str, Any], where: str, material: Material, out: Path) -> FloatModel:
    match fields.get("kind"), material:
        case "nnoe", Material(Path() as index, None, None):
            return nnoe.train_on_people(build(NnoeRecipe, fields, where), read_index(index), out)
        case "nnoe", Material(None, Path() as record, None):
            return nnoe.train_on_record(build(NnoeRecipe, fields, where), load_record(record), out)
        case "cuff-ffnn", Material(Path() as index, None, None):
            model = cuff.train_on_simulation(build(cuff.CuffRecipe, fields, where), read_index(index))
        case "cuff-ffnn", Material(None, None, Path() as recordings):
            model = cuff.train_on_recordings(build(cuff.CuffRecipe, fields, where), recordings)
        case "cuff-ffnn", _:
            raise InputError("give either --index or --recordings")
        case "nnoe", _:
            raise InputError("give either --index or --record")
        case kind, _:
            raise InputError(f"{where}: {kind!r} is not a kind of model")
    model.save(out)
    return model
