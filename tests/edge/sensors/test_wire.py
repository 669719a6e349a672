import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sphygmo_edge import LEAD_OFF, MISSING, Channel, InputError, Signal
from sphygmo_edge.sensors.hub import messages
from sphygmo_edge.sensors.hub.frames import Frame, FrameFinder
from sphygmo_edge.sensors.hub.messages import Block, Hello, decode, encode
from sphygmo_edge.sensors.hub.stream import HubStream

CHANNELS = (Channel(Signal.PPG, 100, inverted=True), Channel(Signal.ECG, 100))


def by_hand(type_code, payload, version=1):
    """A frame built from docs/wire.md, not by our encoder."""
    body = bytes([version, type_code, len(payload)]) + payload
    return b"\xa5\x5a" + body + struct.pack("<I", zlib.crc32(body))


def frames(count, first=0, boot_id=7, signals=(Signal.PPG, Signal.ECG)):
    blocks = [
        encode(Block(signal, first + 20 * i, np.arange(20 * i, 20 * i + 20, dtype=np.int32)))
        for i in range(count)
        for signal in signals
    ]
    return [encode(Hello(boot_id, CHANNELS, (first, first))), *blocks]


def received(stream, *pieces):
    counts = {Signal.PPG: [], Signal.ECG: [], Signal.CUFF: []}
    for piece in pieces:
        for signal, block in stream.feed(piece):
            counts[signal] += block.tolist()
    return counts


def test_bytes_built_from_the_documented_layout():
    hello = by_hand(1, struct.pack("<IB", 9, 2) + struct.pack("<BBIIBBII", 1, 1, 62_500, 40, 3, 0, 100_000, 0))
    samples = by_hand(2, struct.pack("<BBI", 1, 0, 40) + bytes.fromhex("010000 ffffff ffff7f 000080"))
    lead_off = by_hand(2, struct.pack("<BBI", 1, 1, 44) + bytes(6))
    cuff = by_hand(2, struct.pack("<BBI", 3, 0, 0) + (150_000).to_bytes(3, "little"))
    stream = HubStream()
    counts = received(stream, b"boot banner\r\n", hello, by_hand(0x55, b"future"), samples, lead_off, cuff)
    assert stream.channels == (Channel(Signal.PPG, 62.5, inverted=True), Channel(Signal.CUFF, 100))
    assert counts[Signal.PPG] == [1, -1, 2**23 - 1, MISSING, LEAD_OFF, LEAD_OFF]
    assert counts[Signal.CUFF] == [150_000]


@pytest.mark.parametrize(
    ("command", "type_code", "payload"),
    [
        (messages.AskHello(), 0x81, b""),
        (messages.KeepAlive(258), 0x82, b"\x02\x01\x00\x00"),
        (messages.KeepAlive(258, hold_light=True), 0x82, b"\x02\x01\x00\x00\x01"),
        (messages.LightReport(36, 40, 258, 100, True), 0x05, b"\x24\x28\x02\x01\x64\x00\x01"),
        (messages.StartSweep(180, 3.5), 0x83, b"\xb4\x00\x23\x00"),
        (messages.ReleaseCuff(), 0x84, b""),
    ],
)
def test_commands(command, type_code, payload):
    assert encode(command) == by_hand(type_code, payload)
    assert decode(Frame(type_code, payload)) == command


@given(size=st.integers(1, 300))
def test_any_read_size_gives_the_same_samples(size):
    data = b"".join(frames(10))
    counts = received(HubStream(), *(data[i : i + size] for i in range(0, len(data), size)))
    assert counts[Signal.PPG] == counts[Signal.ECG] == list(range(200))


@given(at=st.integers(0, 74), bit=st.integers(0, 7), drop=st.booleans())
def test_damage_costs_one_frame_and_is_counted(at, bit, drop):
    sent = frames(10)
    hit = bytearray(sent[5])
    hit[at : at + 1] = b"" if drop else bytes([hit[at] ^ 1 << bit])
    stream = HubStream()
    counts = received(stream, *sent[:5], bytes(hit), *sent[6:])
    assert counts[Signal.PPG] == [*range(40), *[MISSING] * 20, *range(60, 200)]
    assert counts[Signal.ECG] == list(range(200))
    assert stream.health.lost_samples == 20
    assert stream.health.skipped_bytes == len(hit)


@given(garbage=st.binary(max_size=400))
def test_garbage_between_frames_costs_nothing(garbage):
    sent = frames(10)
    counts = received(HubStream(), *sent[:3], garbage + b"\xa5\x5a\x01", *sent[3:])
    assert counts[Signal.PPG] == list(range(200))


@given(type_code=st.sampled_from([2, 3, 0x82, 0x83]), payload=st.binary(max_size=40))
def test_a_malformed_payload_is_ignored(type_code, payload):
    assert received(HubStream(), Frame(type_code, payload).encode())[Signal.PPG] == []


def test_the_counter_wraps():
    assert received(HubStream(), *frames(5, first=2**32 - 30))[Signal.PPG] == list(range(100))


def test_a_restart_is_a_gap_and_the_stream_goes_on():
    stream = HubStream()
    counts = received(stream, *frames(5), *frames(5, boot_id=8))
    assert counts[Signal.PPG] == [*range(100), *[MISSING] * 100, *range(100)]
    assert stream.health.restarts == 1


def test_a_silent_channel_does_not_hold_up_the_other():
    assert received(HubStream(), *frames(25, signals=[Signal.PPG]))[Signal.ECG] == [MISSING] * 300


def test_a_newer_wire_format_is_named():
    with pytest.raises(InputError, match="wire format 2"):
        FrameFinder().feed(by_hand(1, b"", version=2))


def test_after_a_silence_only_a_jump_waits_for_the_hello():
    sent, stream = frames(10), HubStream()
    received(stream, *sent[:5])
    list(stream.resume(5000))
    assert received(stream, *sent[5:9])[Signal.PPG] == list(range(40, 80)), "a slow line loses nothing"
    list(stream.resume(5000))
    restarted = frames(12, boot_id=8)
    assert received(stream, *restarted[-4:])[Signal.PPG] == []
    assert received(stream, restarted[0])[Signal.PPG] == [MISSING] * 500


@pytest.mark.parametrize(("jump_s", "filled_s", "uncounted_s"), [(60, 60, 0), (72_000, 3600, 68_400), (-500, 1, 1e6)])
def test_a_jump_in_the_counters_is_filled_or_reported(jump_s, filled_s, uncounted_s):
    stream = HubStream()
    received(stream, *frames(5, first=10**6))
    after = received(stream, *frames(5, first=10**6 + 100 + 100 * jump_s))[Signal.PPG]
    assert (len(after), after[-100:]) == (100 * filled_s + 100, list(range(100)))
    assert stream.health.uncounted_s == uncounted_s
