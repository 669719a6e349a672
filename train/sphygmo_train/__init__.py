"""Records, the reference, training and scores. The names in `__all__` are public; they need the `host` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sphygmo_train.data.records import load_record
    from sphygmo_train.scoring.scores import score

__all__ = ["load_record", "score"]
_HOMES = {"load_record": "data.records", "score": "scoring.scores"}


def __getattr__(name: str) -> Any:
    """Imported on first use, because the demo takes its cuff from this package on a device without scipy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
