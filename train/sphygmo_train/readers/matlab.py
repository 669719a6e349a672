"""MATLAB files of any version, as named arrays. SciPy reads those up to version 7, and h5py reads version 7.3."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_train.readers.variables import Variables

MAX_EXPANDED_BYTES = 2**28
_MAX_DEPTH, _MAX_VARIABLES = 6, 2000
_HEADER_BYTES, _COMPRESSED = 128, 15


def read_matlab(path: Path, cell: int | None) -> tuple[Variables, int | None]:
    """The variables, and the number of the record that was taken if the file has an array of records."""
    import h5py

    reader = _Reader(cell)
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                return dict(reader.hdf5("", file, 0)), reader.number
        from scipy.io import loadmat

        _refuse_large(path)
        with warnings.catch_warnings(action="ignore"):
            loaded = loadmat(path, appendmat=False)
        named = (pair for name, value in loaded.items() if name[:2] != "__" for pair in reader.older(name, value, 0))
        return dict(named), reader.number
    except (InputError, ModuleNotFoundError):
        raise
    except Exception as error:  # both libraries raise many types
        raise InputError(f"{path} is damaged, or is not a MATLAB file: {error}") from error


def _too_large() -> InputError:
    return InputError(f"it would expand past the limit of {MAX_EXPANDED_BYTES // 2**20} MB; save only what is needed")


def _refuse_large(path: Path) -> None:
    """SciPy inflates each compressed variable whole, so their sizes are first counted without keeping them."""
    if (total := path.stat().st_size) > MAX_EXPANDED_BYTES:
        raise _too_large()
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            data, inflater = file.read(min(size, MAX_EXPANDED_BYTES)), zlib.decompressobj()
            for start in range(0, len(data) if kind == _COMPRESSED else 0, 2**12):
                if (total := total + len(inflater.decompress(data[start : start + 2**12]))) > MAX_EXPANDED_BYTES:
                    raise _too_large()


class _Reader:
    """Walks through structures and cell arrays. Of an array of records, it takes the one that the user chose."""

    def __init__(self, cell: int | None) -> None:
        self._cell, self._bytes, self._count = cell, 0, 0
        self.number: int | None = None

    def _choose(self, records: np.ndarray) -> Any:
        if len(records) > 1 or self.number is None:
            self.number = self._cell or int(len(records) == 1)
        if len(records) > 1 and not 1 <= self.number <= len(records):
            raise InputError(f"it holds {len(records)} records: choose one with --cell N, from 1")
        return records[self.number - 1 if len(records) > 1 else 0]

    def older(self, name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
        if not isinstance(value, np.ndarray) or not value.size or depth > _MAX_DEPTH:
            return
        items = value.ravel("F")
        if value.dtype.names:
            record = items[0] if depth or len(items) == 1 else self._choose(items)
            for field in value.dtype.names:
                yield from self.older(f"{name}.{field}", record[field], depth + 1)
        elif value.dtype.kind == "U":
            yield name, [text.strip() for text in items.tolist()]
        elif value.dtype.kind in "iuf":
            yield name, value
        elif value.dtype == object and all(getattr(item, "dtype", np.dtype(object)).kind == "U" for item in items):
            yield name, ["".join(item.ravel()) for item in items]
        elif value.dtype == object and (depth == 0 or len(items) == 1):
            yield from self.older(name, self._choose(items), depth + 1)

    def hdf5(self, name: str, node: Any, depth: int) -> Iterator[tuple[str, Any]]:
        import h5py

        self._count += 1
        if depth > _MAX_DEPTH or self._count > _MAX_VARIABLES:
            return
        if isinstance(node, h5py.Group):
            # A link could lead into another file, and names that start with # are MATLAB's own.
            for key in (k for k in node if k[:1] != "#" and isinstance(node.get(k, getlink=True), h5py.HardLink)):
                yield from self.hdf5(f"{name}.{key}".lstrip("."), node[key], depth + 1)
        elif node.size and not node.external and not node.is_virtual and not node.attrs.get("MATLAB_empty"):
            if (size := self._bytes + node.size * 8) > MAX_EXPANDED_BYTES:
                raise _too_large()
            self._bytes = size
            if node.dtype == h5py.ref_dtype:
                references = np.ravel(node)
                if node.file[references[0]].attrs.get("MATLAB_class") == b"char":
                    texts = [node.file[reference] for reference in references[:256]]
                    yield name, [_text(text[()]) for text in texts if text.size < 256]
                elif depth <= 2 or len(references) == 1:
                    yield from self.hdf5(name, node.file[self._choose(references)], depth + 1)
            elif node.attrs.get("MATLAB_class") == b"char":
                yield name, list(map(_text, np.atleast_2d(node[()]).T[:256, :256]))
            elif node.dtype.kind in "iuf":
                yield name, np.asarray(node[()])


def _text(codes: Any) -> str:
    return "".join(map(chr, np.ravel(codes))).strip()
