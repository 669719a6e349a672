"""Polar's bands and shop-bought cuffs, over Bluetooth Low Energy. Only the modules that use the radio need bleak."""

from importlib.util import find_spec

from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Sensor
from sphygmo_edge.sensors.source import Source


def require_bleak() -> None:
    if find_spec("bleak") is None:
        raise InputError('Bluetooth needs bleak: in the Sphygmo checkout, run: pip install ".[bluetooth]"')


def open_polar(sensor: Sensor, address: str | None) -> Source:
    """Start connecting to the band at that address, and to no other."""
    require_bleak()
    from sphygmo_edge.sensors.bluetooth.polar_band import PolarBand

    if address is None:
        raise InputError(f"give the address of your {sensor.name} with --port; `sphygmo doctor` lists those nearby")
    return PolarBand(address, sensor.signals)


def describe_nearby(listen_s: float) -> list[tuple[bool, str]]:
    """For each band, cuff or problem: whether all is well, and a sentence. It connects to nothing."""
    require_bleak()
    from sphygmo_edge.sensors.bluetooth.nearby import list_nearby

    return list_nearby(listen_s)
