"""Finding a sensor, and saying what is wrong with it."""

import os
import select
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from serial.tools.list_ports import comports

from sphygmo_boards.firmware.light import BRIGHT_PERCENT
from sphygmo_edge.channels import ACC_COUNTS_PER_G, ACC_SIGNALS, LEAD_OFF, Channel, Samples, Signal
from sphygmo_edge.console.view import STATUS_WORDS
from sphygmo_edge.errors import InputError
from sphygmo_edge.hardware import DEFAULT_BOARD, Board, Sensor, load_board
from sphygmo_edge.sensors.bluetooth import describe_nearby
from sphygmo_edge.sensors.decoders import SNIFFED_BYTES, near_miss, speaks
from sphygmo_edge.sensors.hub.messages import AskHello, LightReport, encode
from sphygmo_edge.sensors.opening import is_i2c_bus, open_source
from sphygmo_edge.sensors.pace import measure_speed
from sphygmo_edge.sensors.polarity import polarity_advice
from sphygmo_edge.sensors.port import COMMON_BAUDS, has_baud, open_port
from sphygmo_edge.sensors.source import POLL_S, Source
from sphygmo_edge.signals.path import SignalPath
from sphygmo_edge.signals.pulse_rate import PulseMeter

_FIRST_SNIFF_S, _SNIFF_S = 4, 2
"""Opening a port resets an Arduino or an ESP32, which then needs a moment."""
_START_S = 10
"""How much longer to listen for a source that needs time to connect, or to measure its rate."""
_SCAN_S = 5
_RATE_TOLERANCE = 0.03
_LOST_TOLERANCE = 0.01
_FAINT_PERCENT, _SWAPPED_RATIO = 5, 1.2
_LOGIN_CURE = "turn off the login shell on the serial port (raspi-config, Interface Options), and keep the port on"


@dataclass(frozen=True)
class Finding:
    ok: bool
    words: str


def candidate_ports(board: Board) -> list[str]:
    """The board's I2C bus, its own serial ports, and every USB serial adapter.

    Other I2C buses are left alone, since on a computer they lead to its memory and its screens.
    """
    buses = [switch.device for switch in board.switches if is_i2c_bus(switch.device)]
    own = [port for port in board.ports if Path(port).exists()]
    return list(dict.fromkeys([*buses, *own, *(port.device for port in sorted(comports()) if port.vid is not None)]))


def nearby_devices() -> list[Finding]:
    """The Bluetooth bands and cuffs within reach, if the bluetooth extra is installed. Nothing is connected to."""
    if find_spec("bleak") is None:
        return []
    return [Finding(*said) for said in describe_nearby(_SCAN_S)]


def examine(device: str, sensors: Sequence[Sensor], listen_s: float) -> Iterator[Finding]:
    """Find which of `sensors` is on `device`, read it as `run` would, and look for a pulse."""
    sensor, baud = sensors[0], None
    try:
        if sensor.is_serial:
            sensor, baud = _recognise(device, sensors)
            yield Finding(True, f"{device} speaks {sensor.name}" + (f" at {baud} baud" if baud else ""))
        with closing(open_source(sensor, device, load_board(DEFAULT_BOARD), baud)) as source:
            yield from _listen(source, listen_s)
    except InputError as error:
        holders = _holders(device) if "busy" in str(error) else []
        yield Finding(False, f"{error} ({', '.join(holders)})" if holders else str(error))


def _holders(device: str) -> list[str]:
    """The other programs that have the device open, as far as this user may see."""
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


def _recognise(device: str, sensors: Sequence[Sensor]) -> tuple[Sensor, int | None]:
    """Listen at one baud rate after another, until the bytes are some sensor's."""
    login = InputError(f"a login console is on {device}: {_LOGIN_CURE}")
    if {"agetty", "getty", "login"} & set(_holders(device)) or _is_kernel_console(device):
        raise login
    heard: dict[int, bytes] = {}
    bauds = list(dict.fromkeys((*(sensor.baud for sensor in sensors), *COMMON_BAUDS)))
    with closing(open_port(device, bauds[0])) as port:
        for baud in bauds if has_baud(device) else bauds[:1]:
            port.set_baud(baud)
            deadline, heard[baud] = time.monotonic() + (_SNIFF_S if heard else _FIRST_SNIFF_S), b""
            ask_at = 0.0
            while (left_s := deadline - time.monotonic()) > 0:
                # Over USB the hub is silent until it is asked, and while it is starting up it hears nothing.
                if time.monotonic() >= ask_at and any(sensor.traits.has_cuff for sensor in sensors):
                    ask_at = time.monotonic() + POLL_S
                    port.write(encode(AskHello()))
                if select.select([port], [], [], min(left_s, POLL_S))[0]:
                    heard[baud] = heard[baud][-SNIFFED_BYTES:] + port.read()
                    if b"login:" in heard[baud] or b"Password:" in heard[baud]:
                        raise login
                    if sensor := next((sensor for sensor in sensors if speaks(sensor, heard[baud])), None):
                        return sensor, baud if has_baud(device) else None
            if len(sensors) == 1 and (cause := near_miss(sensors[0], heard[baud])):
                raise InputError(f"{device}: {cause}")
            if len(heard) >= 2 and not any(heard.values()):
                break
    if not any(heard.values()):
        raise InputError(f"nothing comes from {device}: check the sensor's power, and that its TX goes to RX")
    wanted = f"no stream of sensor {sensors[0].name}" if len(sensors) == 1 else "no known stream"
    rates = f"{', '.join(map(str, heard))} baud" if has_baud(device) else "its server's speed"
    raise InputError(f"bytes come from {device}, but {wanted} at {rates}: a wrong baud rate, or another sensor")


def _listen(source: Source, listen_s: float) -> Iterator[Finding]:
    blocks: dict[Signal, list[Samples]] = defaultdict(list)
    progress: list[tuple[float, dict[Signal, int]]] = []
    started_at = asked_at = time.monotonic()
    while (elapsed_s := time.monotonic() - started_at) < listen_s + _START_S and not source.stream.ended:
        if elapsed_s >= listen_s and (source.stream.signal_s >= listen_s or source.stream.problem):
            break
        if time.monotonic() - asked_at >= 2:  # over USB, the hub falls silent unless it hears from us
            asked_at = time.monotonic()
            source.send(AskHello())
        select.select(source.descriptors(), [], [], POLL_S)
        arrived = list(source.poll())
        for signal, counts in arrived:
            blocks[signal].append(counts)
        progress += [(time.monotonic(), dict(source.stream.given))] if arrived else []
    stream = source.stream
    if stream.problem or stream.channels is None or not progress:
        yield Finding(False, stream.problem or stream.note or "no samples came")
        return
    if stream.note:
        yield Finding(True, stream.note)
    if bad_frames := stream.health.bad_frames:
        yield Finding(bad_frames < 3, f"{bad_frames} bad frames; if many, check the cable and its ground")
    if (lost := stream.health.lost_samples) > _LOST_TOLERANCE * sum(stream.given.values()):
        yield Finding(False, f"{lost} samples were lost; check the wires, and that nothing else reads the sensor")
    samples = {c.signal: np.concatenate([np.zeros(0, np.int32), *blocks[c.signal]]) for c in stream.channels}
    for channel in stream.channels:
        if channel.signal not in ACC_SIGNALS:
            yield _judge_rate(channel, [(at_s, given[channel.signal] / channel.rate_hz) for at_s, given in progress])
        if channel.signal in (Signal.PPG, Signal.ECG):
            yield _judge_pulse(channel, samples[channel.signal])
    yield from judge_lights(stream.lights, on_hub=stream.takes_commands)
    if Signal.ACC_X in samples:
        yield _judge_gravity([samples[axis] for axis in ACC_SIGNALS])


def judge_lights(reports: Sequence[LightReport], on_hub: bool) -> Iterator[Finding]:
    """Blood that is rich in oxygen takes more from infrared light than from red, so its pulse is deeper in infrared."""
    if not reports:
        return
    last = reports[-1]
    words = f"light: {last.steps / 5:g} mA, which fills {last.level_percent} % of the chip's range"
    # A wearer who returns little light may stay under the range that is aimed for, at the highest current.
    usable = _FAINT_PERCENT <= last.level_percent < BRIGHT_PERCENT
    yield Finding(usable, words if usable else f"{words}; is the sensor on the skin, and shaded?")
    both = [report for report in reports if report.used_depth and report.unused_depth]
    if not usable or not both:
        return
    ratio = float(np.median([report.unused_depth / report.used_depth for report in both]))
    words = f"light: the other colour's pulse is {ratio:.1f} times as deep as that of the one in use"
    setting = f'"swap_lights": {str(not last.swapped).lower()}'
    cure = f"put {setting} in the hub's pins.json" if on_hub else "give `sphygmo run` --swap-lights"
    right = ratio < _SWAPPED_RATIO
    yield Finding(right, words if right else f"{words}, which must be red; to use the infrared, {cure}")


def _judge_rate(channel: Channel, arrivals: Sequence[tuple[float, float]]) -> Finding:
    name = channel.signal.upper()
    if (speed := measure_speed(arrivals)) is None:
        return Finding(False, f"{name}: the stream stopped")
    near = abs(speed.ratio - 1) <= _RATE_TOLERANCE
    cure = "" if near else f", not the {channel.rate_hz:g} Hz that it is taken for: the pulse will read wrong"
    return Finding(near, f"{name}: {speed.ratio * channel.rate_hz:.1f} samples a second{cure}")


def _judge_gravity(axes: Sequence[Samples]) -> Finding:
    """At rest, an accelerometer feels 1 g, whichever way it is turned."""
    valid = [axis[axis > LEAD_OFF] for axis in axes]
    if not all(map(len, valid)):
        return Finding(False, "accelerometer: no samples came")
    felt_g = float(np.linalg.norm([np.median(axis) for axis in valid])) / ACC_COUNTS_PER_G
    near = abs(felt_g - 1) < 0.25
    return Finding(near, f"accelerometer: {felt_g:.2f} g" + ("" if near else ", not 1 g; was it held still?"))


def _judge_pulse(channel: Channel, counts: Samples) -> Finding:
    name, meter = channel.signal.upper(), PulseMeter()
    if channel.signal == Signal.PPG and (flag := polarity_advice(channel, counts)):
        return Finding(False, f"{name}: the pulse is upside down; give `sphygmo run` {flag}")
    seconds = list(SignalPath([channel]).push({channel.signal: counts}))
    pulses = [pulse for second in seconds if (pulse := meter.process(second.traces, ppg_squeezed=False))]
    if not pulses:
        statuses = Counter(second.traces[channel.signal].status for second in seconds[len(seconds) // 2 :])
        cause = STATUS_WORDS[statuses.most_common(1)[0][0]] if statuses else "too few samples"
        return Finding(False, f"{name}: no pulse ({cause}); is the sensor on the skin?")
    return Finding(True, f"{name}: a pulse of {pulses[-1].rate_bpm:.0f} a minute")
