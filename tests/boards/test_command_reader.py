"""The firmware's reader of the host's commands. A release must get through, and nothing else may pass for a command."""

import pytest

from hub_rig import FIRMWARE, importer
from sphygmo_edge.sensors.hub.frames import Frame

RELEASE, RELEASED = Frame(0x84, b"").encode(), [(0x84, b"")]
START = Frame(0x83, b"\xaa\x00\x28\x00").encode()


@pytest.fixture
def reader():
    return importer(FIRMWARE, {})("wire").CommandReader()


@pytest.mark.parametrize("size", [1, 4, 5, 100])
def test_commands_arrive_in_pieces_of_any_size(reader, size):
    data = START + b"noise" + Frame(0x99, bytes(16)).encode() + RELEASE
    commands = [command for i in range(0, len(data), size) for command in reader.feed(data[i : i + size])]
    assert commands == [(0x83, b"\xaa\x00\x28\x00"), (0x99, bytes(16)), *RELEASED]


def test_no_flipped_bit_makes_a_command_or_loses_the_release_behind_it(reader):
    for bit in range(8 * len(START)):
        damaged = (int.from_bytes(START, "big") ^ 1 << bit).to_bytes(len(START), "big")
        assert reader.feed(damaged + RELEASE) + reader.wait(100) == RELEASED


def test_what_is_too_long_for_a_command_holds_up_nothing(reader):
    assert reader.feed(Frame(0x83, bytes(17)).encode() + b"\xa5\x5a\x01\x83\x11" + RELEASE) == RELEASED


def test_the_rest_of_a_command_is_waited_for_a_tenth_of_a_second(reader):
    for _ in range(2):
        assert reader.feed(b"\xa5\x5a\x01\x83\x10" + RELEASE) + reader.wait(99) == []
        assert reader.wait(1) == RELEASED
    assert reader.feed(b"\xa5\x5a\x01\x83\x10" + RELEASE) + reader.wait(500) == RELEASED


def test_stray_bytes_are_those_since_the_last_command_or_its_start(reader):
    strays = []
    for data in (b"ab\r\x03", RELEASE, b"\r", RELEASE[:3]):
        reader.feed(data)
        strays.append(reader.stray)
    assert strays == [b"\r\x03", b"", b"\r", b""]
