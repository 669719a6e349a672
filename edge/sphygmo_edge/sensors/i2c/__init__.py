"""An optical chip, and perhaps an accelerometer, wired straight to this computer's I2C bus.

The registers are handled by the same code as on the hub. The cuff is not: its limits must not depend on Linux.
"""

from sphygmo_edge.sensors.i2c.bus import LinuxBus
from sphygmo_edge.sensors.i2c.source import I2cSource


def open_i2c(device: str, swap_lights: bool = False) -> I2cSource:
    """`device` is a bus such as /dev/i2c-1."""
    return I2cSource(device, LinuxBus(device), swap_lights)
