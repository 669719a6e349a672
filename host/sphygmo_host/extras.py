"""One line for an optional install that is missing."""

from importlib.util import find_spec

from sphygmo_edge.errors import InputError

_MODULES = {
    "host": ("edfio", "h5py", "matplotlib", "scipy", "tqdm", "wfdb"),
    "train": ("matplotlib", "scipy", "wfdb", "tqdm", "sklearn", "tensorflow"),
    "web": ("tornado", "segno"),
    "bluetooth": ("bleak",),
}


def require_extra(extra: str) -> None:
    if missing := [module for module in _MODULES[extra] if find_spec(module) is None]:
        raise InputError(f'this needs {missing[0]}: in the Sphygmo checkout, run: pip install ".[{extra}]"')
