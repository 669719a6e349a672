"""Finding a sensor, and saying what is wrong with it."""

import os
import select
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from serial.tools.list_ports import comports

from sphygmo_edge.channels import LEAD_OFF, Channel, Samples, Signal
from sphygmo_edge.console.view import STATUS_WORDS
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import Board, Sensor
from sphygmo_edge.sensors.hub.messages import AskHello, encode
from sphygmo_edge.sensors.opening import open_stream
from sphygmo_edge.sensors.port import Port
from sphygmo_edge.signals.path import SignalPath
from sphygmo_edge.signals.pulse_rate import PulseMeter
from sphygmo_edge.text.layout import find_layout
from sphygmo_edge.text.roles import is_inverted

_OTHER_BAUDS = (115_200, 57_600, 9600, 38_400, 230_400, 460_800, 921_600)
_FIRST_SNIFF_S, _SNIFF_S = 2.5, 1.2
"""Opening a port resets an Arduino, which then needs a moment."""
_RATE_TOLERANCE = 0.03
_LOGIN_CURE = "turn off the login shell on the serial port (raspi-config, Interface Options), and keep the port on"


@dataclass(frozen=True)
class Finding:
    ok: bool
    words: str


def candidate_ports(board: Board) -> list[str]:
    """The board's own port, then every USB serial adapter."""
    own = [board.port] if board.port and Path(board.port).exists() else []
    return list(dict.fromkeys([*own, *(port.device for port in sorted(comports()) if port.vid is not None)]))


def examine(device: str, sensors: Sequence[Sensor], listen_s: float) -> Iterator[Finding]:
    if {"agetty", "getty", "login"} & set(_holders(device)) or _is_kernel_console(device):
        yield Finding(False, f"a login console is on {device}: {_LOGIN_CURE}")
        return
    try:
        sensor, baud = _recognise(device, sensors)
    except InputError as error:
        holding = f" ({', '.join(names)})" if "busy" in str(error) and (names := _holders(device)) else ""
        yield Finding(False, f"{error}{holding}")
        return
    yield Finding(True, f"{device} speaks {sensor.name} at {baud} baud")
    if baud != sensor.baud:
        yield Finding(
            False, f"wrong baud rate: {sensor.name} is expected at {sensor.baud}; give `sphygmo run` --baud {baud}"
        )
    yield from _listen(device, sensor, baud, listen_s)


def _holders(device: str) -> list[str]:
    """The other programs that have it open, as far as this user may see."""
    names, target = [], os.path.realpath(device)
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if process.name != str(os.getpid()) and any(
                str(fd.readlink()) == target for fd in (process / "fd").iterdir()
            ):
                names.append((process / "comm").read_text().strip())
    return names


def _is_kernel_console(device: str) -> bool:
    with suppress(OSError):
        return Path(device).resolve().name in Path("/sys/class/tty/console/active").read_text().split()
    return False


def _capture(device: str, baud: int, duration_s: float) -> list[tuple[float, bytes]]:
    heard, deadline = [], time.monotonic() + duration_s
    with closing(Port(device, baud)) as port:
        port.write(encode(AskHello()))
        while (left_s := deadline - time.monotonic()) > 0:
            if select.select([port], [], [], left_s)[0]:
                heard.append((time.monotonic(), port.read()))
    return heard


def _recognise(device: str, sensors: Sequence[Sensor]) -> tuple[Sensor, int]:
    tried: dict[int, int] = {}
    for baud in dict.fromkeys((*(sensor.baud for sensor in sensors), *_OTHER_BAUDS)):
        data = b"".join(block for _, block in _capture(device, baud, _SNIFF_S if tried else _FIRST_SNIFF_S))
        if b"login:" in data or b"Password:" in data:
            raise InputError(f"a login console is on {device}: {_LOGIN_CURE}")
        if sensor := next((sensor for sensor in sensors if _speaks(sensor, data)), None):
            return sensor, baud
        tried[baud] = len(data)
        if len(tried) >= 2 and not any(tried.values()):
            raise InputError(f"nothing comes from {device}: check the sensor's power, and that its TX goes to our RX")
    rates = ", ".join(map(str, tried))
    raise InputError(
        f"bytes come from {device}, but no known stream at {rates} baud: a wrong baud rate, or an unknown sensor"
    )


def _speaks(sensor: Sensor, data: bytes) -> bool:
    if sensor.protocol != "text":
        stream = open_stream(sensor)
        return any(len(counts) for _, counts in stream.feed(data))
    lines = data.decode("ascii", "replace").replace("\r", "").splitlines(keepends=True)[1:-1]
    with suppress(InputError):
        return len(lines) >= 10 and data.isascii() and bool(find_layout(lines[:400]).names)
    return False


def _listen(device: str, sensor: Sensor, baud: int, listen_s: float) -> Iterator[Finding]:
    stream = open_stream(sensor)
    blocks: dict[Signal, list[Samples]] = {signal: [] for signal in Signal}
    progress: list[tuple[float, dict[Signal, int]]] = []
    for at_s, data in _capture(device, baud, listen_s):
        for signal, counts in stream.feed(data, at_s):
            blocks[signal].append(counts)
        progress += [(at_s, dict(stream.given))] if stream.channels else []
    if stream.note:
        yield Finding(stream.channels is not None, stream.note)
    if stream.channels is None or len(progress) < 3:
        yield Finding(False, "the stream stopped")
        return
    if stream.health.bad_frames:
        yield Finding(
            stream.health.bad_frames < 3,
            f"{stream.health.bad_frames} bad frames; if many, check the cable and its ground",
        )
    for channel in stream.channels:
        times_s, given = np.array([(at_s - progress[0][0], counts[channel.signal]) for at_s, counts in progress]).T
        rate_hz = float(np.polyfit(times_s, given, 1)[0])
        near = abs(rate_hz / channel.rate_hz - 1) <= _RATE_TOLERANCE
        cure = "" if near else f", not the {channel.rate_hz:g} Hz that it is taken for: the pulse will read wrong"
        yield Finding(near, f"{channel.signal.upper()}: {rate_hz:.1f} samples a second{cure}")
        if channel.signal != Signal.CUFF:
            yield _judge_pulse(channel, np.concatenate([np.zeros(0, np.int32), *blocks[channel.signal]]))


def _judge_pulse(channel: Channel, counts: Samples) -> Finding:
    name, meter = channel.signal.upper(), PulseMeter()
    seconds = list(SignalPath([channel]).push({channel.signal: counts}))
    pulses = [pulse for second in seconds if (pulse := meter.process(second.traces, ppg_squeezed=False))]
    if not pulses:
        statuses = Counter(second.traces[channel.signal].status for second in seconds[len(seconds) // 2 :])
        cause = STATUS_WORDS[statuses.most_common(1)[0][0]] if statuses else "too few samples"
        return Finding(False, f"{name}: no pulse ({cause}); is the sensor on the skin?")
    if channel.signal == Signal.PPG:
        valid = counts[counts > LEAD_OFF].astype(np.float64)
        if is_inverted((valid - valid.mean()) * (-1 if channel.inverted else 1), channel.rate_hz):
            return Finding(
                False,
                f"{name}: the pulse is upside down; give `sphygmo run` --polarity "
                f"{'upright' if channel.inverted else 'inverted'}",
            )
    return Finding(True, f"{name}: a pulse of {pulses[-1].rate_bpm:.0f} a minute")
