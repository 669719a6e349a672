"""The device side of Sphygmo. The names in `__all__` are its public API."""

from sphygmo_edge.channels import LEAD_OFF, MISSING, Channel, Signal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_edge.monitor import Monitor
from sphygmo_edge.reading import Reading, Status

__all__ = [
    "LEAD_OFF",
    "MISSING",
    "Calibration",
    "Channel",
    "InputError",
    "Monitor",
    "Reading",
    "Signal",
    "Status",
    "load_bundle",
]
