"""NumPy's .npy and .npz files, as named arrays. Nothing in them is ever unpickled."""

import zipfile
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_train.readers.matlab import MAX_EXPANDED_BYTES
from sphygmo_train.readers.variables import Variables


def read_numpy(path: Path) -> Variables:
    """The fields of a structured array keep their names. A plain .npy array is called "array"."""
    try:
        if zipfile.is_zipfile(path) and path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_EXPANDED_BYTES:
                    raise InputError(f"it would expand past the limit of {MAX_EXPANDED_BYTES // 2**20} MB")
            with np.load(path) as loaded:
                arrays = dict(loaded)
        else:
            arrays = {"array": np.lib.format.open_memmap(path, "r")}  # type: ignore[no-untyped-call, unused-ignore]
    except InputError:
        raise
    except Exception as error:  # NumPy and zipfile raise many types
        if "object" in str(error).lower():
            raise InputError("it holds Python objects, which could run code; save plain arrays of numbers") from error
        raise InputError(f"{path} is damaged, or is not a NumPy file: {error}") from error
    variables: Variables = {}
    for name, array in ((name, array) for name, array in arrays.items() if isinstance(array, np.ndarray)):
        fields = {field: array[field] for field in array.dtype.names} if array.dtype.names else {name: array}
        variables |= {key: values for key, values in fields.items() if values.dtype.kind in "iuf"}
        variables |= {key: values.ravel().tolist() for key, values in fields.items() if values.dtype.kind == "U"}
    return variables
