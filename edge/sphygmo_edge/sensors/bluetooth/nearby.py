"""The bands and cuffs that can be heard, for `sphygmo doctor`."""

import asyncio

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from sphygmo_edge.sensors.bluetooth import blood_pressure
from sphygmo_edge.sensors.bluetooth.radio import explain, pairing_advice

_BANDS = {"Polar Sense": "polar-verity", "Polar H10": "polar-h10"}
"""How each band's name begins, and the sensor that reads it."""
_NONE = "no Polar band or Bluetooth cuff is heard: a band is silent while a phone holds it, and a cuff while it is idle"


def list_nearby(listen_s: float) -> list[tuple[bool, str]]:
    try:
        heard = asyncio.run(BleakScanner.discover(listen_s, return_adv=True))
    except Exception as error:
        return [(False, explain(error))]
    findings = [_describe(*heard[address]) for address in sorted(heard)]
    return [finding for finding in findings if finding] or [(False, _NONE)]


def _describe(device: BLEDevice, advertised: AdvertisementData) -> tuple[bool, str] | None:
    # Anyone nearby can choose this name, so it must not carry control codes to the terminal.
    name = "".join(filter(str.isprintable, advertised.local_name or device.name or "a device"))
    # Only Linux says whether a device is paired.
    unpaired = isinstance(device.details, dict) and device.details.get("props", {}).get("Paired") is False
    for start, sensor in _BANDS.items():
        if name.startswith(start):
            first = f"sphygmo pair {device.address}, and then " if unpaired and sensor == "polar-h10" else ""
            return True, f"{name} is nearby: {first}sphygmo run --sensor {sensor} --port {device.address}"
    if blood_pressure.SERVICE_UUID not in advertised.service_uuids:
        return None
    if unpaired:
        return False, f"the cuff {name} is not paired, which most cuffs need: {pairing_advice(device.address)}"
    return True, f"the cuff {name} is nearby: add --bluetooth-cuff {device.address}"
