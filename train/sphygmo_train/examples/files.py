"""Window examples as one file, for training a model of one's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.inputs.sample_windows import Codes
from sphygmo_edge.inference.presets import DEFAULT_SIZES
from sphygmo_edge.schema import strip_version
from sphygmo_train.array_files import read_arrays, write_arrays
from sphygmo_train.data.index import Entry
from sphygmo_train.data.workers import Workers
from sphygmo_train.examples.windows import gather_windows

FORMAT_VERSION = 1
_STRIDE_S = 6


@dataclass(frozen=True)
class ExampleFile:
    inputs: dict[str, Codes]
    record: NDArray[np.str_]
    person: NDArray[np.str_]
    split: NDArray[np.str_]


def write_examples(path: Path, entries: Sequence[Entry], sizes: Mapping[str, int], most: int, workers: Workers) -> int:
    """Write at most about `most` examples of these records, and give their number."""
    used, examples = gather_windows(entries, sizes, _STRIDE_S, most, workers)
    record, person, split = np.array([(entry.path.name, entry.person, entry.split) for entry in used])[
        examples.record
    ].T
    labels = {"record": record, "person": person, "split": split, "t_s": examples.t_s}
    version = {"format_version": np.array(FORMAT_VERSION)}
    write_arrays(
        path, {**version, **examples.inputs, "pressure_mmhg": examples.targets_mmhg[:, -1], **labels}, compress=True
    )
    return len(examples)


def read_examples(path: Path) -> ExampleFile:
    arrays = read_arrays(path)
    strip_version({"format_version": arrays.get("format_version", np.array(None)).tolist()}, FORMAT_VERSION, str(path))
    if not {"record", "person", "split"} <= arrays.keys() or not {"train", "validation"} <= set(
        arrays["split"].tolist()
    ):
        raise InputError(f"{path} must hold train and validation examples, as `sphygmo data examples` writes them")
    inputs = {name: arrays[name] for name in DEFAULT_SIZES if name in arrays}
    return ExampleFile(inputs, arrays["record"], arrays["person"], arrays["split"])
