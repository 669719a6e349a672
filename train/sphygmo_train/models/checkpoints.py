"""The state of a training run, kept so that a run that was stopped goes on where it was."""

import hashlib
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_train.array_files import Arrays, read_arrays, write_arrays


class Checkpoint:
    """A saved state is loaded only by a run with the same `identity`, which stands for the recipe and the data."""

    def __init__(self, folder: Path, *identity: object) -> None:
        self._path = folder / "checkpoint.npz"
        self._identity = hashlib.sha256(repr(identity).encode()).hexdigest()

    def load(self) -> Arrays | None:
        with suppress(InputError):
            state = read_arrays(self._path)
            if str(state.pop("identity", None)) == self._identity:
                print(f"Resuming from {self._path}", file=sys.stderr)
                return state
        return None

    def save(self, state: Arrays) -> None:
        write_arrays(self._path, {"identity": np.array(self._identity), **state})

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)
