"""What the live loop needs of a sensor, wherever its samples come from."""

from typing import Protocol

from sphygmo_edge.sensors.hub.messages import Command
from sphygmo_edge.sensors.stream import Blocks, Timeline

POLL_S = 0.5
"""The live loop polls a source at least this often, even if none of its descriptors is ready."""


class Source(Protocol):
    """A serial port, standard input, an I2C bus or a Bluetooth band. No method ever waits."""

    @property
    def device(self) -> str:
        """The name to show to the user."""

    @property
    def stream(self) -> Timeline:
        """The channels, the losses, and what to tell the user. A poll may replace it, until it has channels."""

    def descriptors(self) -> list[int]:
        """File descriptors that become readable when there is something to poll."""

    def poll(self) -> Blocks:
        """The samples that have arrived since the last poll."""

    def send(self, command: Command) -> None:
        """Pass a command to the hub. Any other sensor ignores it."""

    def restart(self) -> None:
        """Forget the stream so far, so that time starts again."""

    def close(self) -> None:
        """Let go of the device, and end any thread."""
