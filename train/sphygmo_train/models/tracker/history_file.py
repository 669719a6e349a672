"""The training histories in a temporary file, so that memory does not grow with the hours of training data."""

import os
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.tracker.features import FEATURES
from sphygmo_train.models.tracker.histories import RecordWindows

Rows = NDArray[np.intp]
_COLUMN_ENDS = np.cumsum([2, FEATURES, 2, FEATURES])
"""A row holds the four fields of a `RecordWindows`, side by side."""
_ROW_BYTES = 4 * int(_COLUMN_ENDS[-1])


class HistoryFile:
    """Rows are numbered through the whole file. Only the place of each history in it is kept in memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._rows = file, 0
        self.spans: dict[str, list[tuple[int, int]]] = {}
        """For each set, the first row and the number of rows of each of its histories."""

    def add(self, set_name: str, history: RecordWindows) -> bool:
        """Append a history, unless it has no calibration that is followed by a window to learn from."""
        if not history.learnable[np.cumsum(history.can_calibrate) > 0].any():
            return False
        try:
            self._file.write(np.hstack(list(vars(history).values()), dtype=np.float32).tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(f"cannot write the prepared records to a temporary file: {error.strerror}") from error
        self.spans.setdefault(set_name, []).append((self._rows, len(history.now)))
        self._rows += len(history.now)
        return True

    def take(self, rows: Rows) -> RecordWindows:
        """These rows, in their shape. The system's file cache makes this fast while it has room."""
        descriptor, offsets = self._file.fileno(), (rows.ravel() * _ROW_BYTES).tolist()
        content = b"".join([os.pread(descriptor, _ROW_BYTES, offset) for offset in offsets])
        table = np.frombuffer(content, np.float32).reshape(*rows.shape, _COLUMN_ENDS[-1]).astype(np.float64)
        return RecordWindows(*np.split(table, _COLUMN_ENDS[:-1], axis=-1))
