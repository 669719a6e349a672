"""The messages that the frames carry, in both directions, and their bytes. docs/wire.md gives the layouts."""

import struct
from dataclasses import astuple, dataclass
from enum import IntEnum

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, MAX_COUNT, MISSING, Channel, Samples, Signal
from sphygmo_edge.sensors.hub.cuff_status import CuffActivity, Reason
from sphygmo_edge.sensors.hub.cuff_status import CuffStatus as CuffStatus
from sphygmo_edge.sensors.hub.frames import MAX_PAYLOAD_BYTES, Frame

COUNTER_MODULUS = 2**32
_SIGNAL_CODES = {Signal.PPG: 1, Signal.ECG: 2, Signal.CUFF: 3, Signal.ACC_X: 4, Signal.ACC_Y: 5, Signal.ACC_Z: 6}
_SIGNALS = {code: signal for signal, code in _SIGNAL_CODES.items()}
_HELLO_HEAD, _HELLO_CHANNEL, _BLOCK_HEAD = struct.Struct("<IB"), struct.Struct("<BBII"), struct.Struct("<BBI")
_KEEP_ALIVE, _START_SWEEP, _CUFF_STATUS = struct.Struct("<I"), struct.Struct("<HH"), struct.Struct("<BBBB")
_LIGHT = struct.Struct("<BBHH?")
_INVERTED_FLAG = _LEAD_OFF_FLAG = _HOLD_LIGHT_FLAG = 1
_INVALID_COUNT = -MAX_COUNT - 1
MAX_BLOCK_SAMPLES = (MAX_PAYLOAD_BYTES - _BLOCK_HEAD.size) // 3


class Type(IntEnum):
    HELLO = 0x01
    BLOCK = 0x02
    GOODBYE = 0x03
    CUFF_STATUS = 0x04
    LIGHT = 0x05
    ASK_HELLO = 0x81
    KEEP_ALIVE = 0x82
    START_SWEEP = 0x83
    RELEASE_CUFF = 0x84


@dataclass(frozen=True)
class Hello:
    """The hub's description of its channels.

    `boot_id` changes when the hub restarts. `counters` holds the number of each channel's next sample.
    """

    boot_id: int
    channels: tuple[Channel, ...]
    counters: tuple[int, ...]


@dataclass(frozen=True)
class Block:
    """Consecutive samples of one channel. If one is `LEAD_OFF`, all of them arrive as `LEAD_OFF`."""

    signal: Signal
    counter: int
    counts: Samples


@dataclass(frozen=True)
class LightReport:
    """What an optical chip saw in the last 2 s.

    `steps` is its current, in steps of 0.2 mA. A depth is the pulse's size in ten-thousandths of the level, in the
    light that is used and in the other. `swapped` says that the user has chosen the one that should be red.
    """

    steps: int
    level_percent: int
    used_depth: int
    unused_depth: int
    swapped: bool


@dataclass(frozen=True)
class Goodbye:
    """A replay has ended."""


@dataclass(frozen=True)
class AskHello:
    """Asks the hub to describe its channels now."""


@dataclass(frozen=True)
class KeepAlive:
    """The host is alive and has read this many whole seconds."""

    read_s: int
    hold_light: bool = False
    """Whether a calibration is under way, so that the optical chip's light must stay as it is."""


@dataclass(frozen=True)
class StartSweep:
    """Asks the hub to pump the cuff to `top_mmhg`, and then to let it down at this rate."""

    top_mmhg: int
    rate_mmhg_per_s: float


@dataclass(frozen=True)
class ReleaseCuff:
    """Stops the pump and opens the valve."""


Command = AskHello | KeepAlive | StartSweep | ReleaseCuff
Message = Hello | Block | Goodbye | CuffStatus | LightReport | Command
_BARE: dict[int, Message] = {
    Type.GOODBYE: Goodbye(),
    Type.ASK_HELLO: AskHello(),
    Type.RELEASE_CUFF: ReleaseCuff(),
}


def encode(message: Message) -> bytes:
    match message:
        case Hello(boot_id, channels, counters):
            payload = _HELLO_HEAD.pack(boot_id, len(channels)) + b"".join(
                _HELLO_CHANNEL.pack(_SIGNAL_CODES[c.signal], c.inverted, c.rate_millihz, counter % COUNTER_MODULUS)
                for c, counter in zip(channels, counters, strict=True)
            )
            return Frame(Type.HELLO, payload).encode()
        case Block(signal, counter, counts):
            flags = _LEAD_OFF_FLAG if (counts == LEAD_OFF).any() else 0
            words = np.where(counts <= LEAD_OFF, _INVALID_COUNT, np.clip(counts, -MAX_COUNT, MAX_COUNT))
            packed = words.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
            head = _BLOCK_HEAD.pack(_SIGNAL_CODES[signal], flags, counter % COUNTER_MODULUS)
            return Frame(Type.BLOCK, head + packed).encode()
        case CuffStatus(activity, reason, answers, rest_s):
            return Frame(Type.CUFF_STATUS, _CUFF_STATUS.pack(activity, reason, answers % 256, rest_s)).encode()
        case LightReport():
            return Frame(Type.LIGHT, _LIGHT.pack(*astuple(message))).encode()
        case KeepAlive(read_s, hold_light):
            optional = bytes([_HOLD_LIGHT_FLAG]) if hold_light else b""
            return Frame(Type.KEEP_ALIVE, _KEEP_ALIVE.pack(read_s) + optional).encode()
        case StartSweep(top_mmhg, rate_mmhg_per_s):
            return Frame(Type.START_SWEEP, _START_SWEEP.pack(top_mmhg, round(10 * rate_mmhg_per_s))).encode()
        case _:
            return Frame(next(code for code, bare in _BARE.items() if bare == message), b"").encode()


def decode(frame: Frame) -> Message | None:
    """Return the frame's message, or `None` if its type or signal is unknown or its payload has the wrong size."""
    try:
        match frame.type_code:
            case Type.HELLO:
                return _decode_hello(frame.payload)
            case Type.BLOCK:
                return _decode_block(frame.payload)
            case Type.CUFF_STATUS:
                return _decode_cuff_status(frame.payload)
            case Type.LIGHT:
                return LightReport(*_LIGHT.unpack_from(frame.payload))
            case Type.KEEP_ALIVE:
                flags = int.from_bytes(frame.payload[_KEEP_ALIVE.size :][:1], "little")
                return KeepAlive(_KEEP_ALIVE.unpack_from(frame.payload)[0], bool(flags & _HOLD_LIGHT_FLAG))
            case Type.START_SWEEP:
                top_mmhg, tenths_mmhg_per_s = _START_SWEEP.unpack_from(frame.payload)
                return StartSweep(top_mmhg, tenths_mmhg_per_s / 10)
            case code:
                return _BARE.get(code)
    except struct.error:
        return None


def _decode_hello(payload: bytes) -> Hello:
    boot_id, count = _HELLO_HEAD.unpack_from(payload)
    channels, counters = [], []
    for i in range(count):
        code, flags, rate_millihz, counter = _HELLO_CHANNEL.unpack_from(
            payload, _HELLO_HEAD.size + i * _HELLO_CHANNEL.size
        )
        if code in _SIGNALS:
            channels.append(Channel(_SIGNALS[code], rate_millihz / 1000, bool(flags & _INVERTED_FLAG)))
            counters.append(counter)
    return Hello(boot_id, tuple(channels), tuple(counters))


def _decode_cuff_status(payload: bytes) -> CuffStatus:
    """A hub that does something unknown to this version is taken to be unfit for a sweep."""
    activity, reason, answers, rest_s = _CUFF_STATUS.unpack_from(payload)
    return CuffStatus(
        CuffActivity(activity) if activity in tuple(CuffActivity) else CuffActivity.UNFIT,
        Reason(reason) if reason in tuple(Reason) else Reason.UNKNOWN,
        answers,
        rest_s,
    )


def _decode_block(payload: bytes) -> Block | None:
    code, flags, counter = _BLOCK_HEAD.unpack_from(payload)
    count, spare = divmod(len(payload) - _BLOCK_HEAD.size, 3)
    if code not in _SIGNALS or spare:
        return None
    if flags & _LEAD_OFF_FLAG:
        return Block(_SIGNALS[code], counter, np.full(count, LEAD_OFF, np.int32))
    # Each sample is read with the byte before it as one 32-bit word; the shift drops that byte and keeps the sign.
    counts = np.ndarray(count, "<i4", payload, offset=_BLOCK_HEAD.size - 1, strides=3) >> 8
    counts[counts == _INVALID_COUNT] = MISSING
    return Block(_SIGNALS[code], counter, counts)
