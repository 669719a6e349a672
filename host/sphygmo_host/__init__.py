"""The `sphygmo` command, the bench and the simulated wearer. The names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sphygmo_host.bench.api import BenchResult, run_bench

__all__ = ["BenchResult", "run_bench"]


def __getattr__(name: str) -> Any:
    """Imported on first use, so that no command pays for the bench at its start."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.bench.api"), name)
