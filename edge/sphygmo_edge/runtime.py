"""The live loop: bytes from a port and keys from a person, into the instrument."""

import select
import time

from sphygmo_edge.console.keyboard import Key, Keyboard, Typed
from sphygmo_edge.console.view import Display
from sphygmo_edge.hub.messages import AskHello, encode
from sphygmo_edge.hub.stream import HubStream
from sphygmo_edge.instrument import Instrument, Setup
from sphygmo_edge.port import Port

_POLL_S = 0.5
_STALE_S = 3.0


def run_instrument(setup: Setup, port: Port, display: Display, keyboard: Keyboard) -> None:
    """Until the stream says goodbye or the user quits. However it ends, the cuff is let go."""
    instrument = Instrument(setup, port.device, display, lambda command: port.write(encode(command)))
    stream = HubStream()
    asked_at = read_at = time.monotonic() - _POLL_S
    try:
        while not stream.ended:
            if stream.channels is None and time.monotonic() - asked_at >= _POLL_S:
                port.write(encode(AskHello()))
                asked_at = time.monotonic()
            ready = select.select([port.fileno(), *keyboard.descriptors()], [], [], _POLL_S)[0]
            if any(source != port.fileno() for source in ready) and not _take_keys(keyboard, instrument):
                return
            read_s = instrument.read_s
            for signal, counts in stream.feed(port.read() if port.fileno() in ready else b""):
                instrument.push(stream.channels or (), {signal: counts}, stream.health)
            if instrument.read_s > read_s:
                read_at = time.monotonic()
            elif time.monotonic() - read_at > _STALE_S:
                instrument.mark_stale(stream.health)
    finally:
        instrument.release_cuff()


def _take_keys(keyboard: Keyboard, instrument: Instrument) -> bool:
    """Whether to go on."""
    for action in keyboard.read():
        match action:
            case Key.QUIT:
                return False
            case Key.MEASURE:
                instrument.measure()
            case Key.STOP:
                instrument.release_cuff()
            case Typed(text):
                instrument.calibrate(text)
    instrument.show_typing(keyboard.typing)
    return True
