"""The bytes of Polar's frames and of a cuff's readings."""

import struct
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sphygmo_edge import InputError
from sphygmo_edge.sensors.bluetooth.blood_pressure import Trouble, clock_settings, decode_measurement, decode_sfloat
from sphygmo_edge.sensors.bluetooth.polar_frames import HEADER, Measurement, decode_answer, decode_frame, start_command
from sphygmo_host.bench.polar import compress, pack_fields


def frame(measurement, frame_type, content):
    return HEADER.pack(measurement, 123, frame_type) + content


def test_the_start_commands_are_polars():
    assert start_command(Measurement.ECG, {}).hex(" ") == "02 00 00 01 82 00 01 01 0e 00"
    assert start_command(Measurement.PPG, {}).hex(" ") == "02 01 00 01 37 00 01 01 16 00 04 01 04"
    assert start_command(Measurement.ACC, {}).hex(" ") == "02 02 00 01 34 00 01 01 10 00 02 01 08 00 04 01 03"


@pytest.mark.parametrize(
    ("offer", "asked"),
    [
        ("00 01 8700 01 01 1600 04 01 04", "00 01 8700 01 01 1600 04 01 04"),
        ("00 05 1c00 2c00 3700 8700 b000 01 01 1600 04 01 04", "00 01 3700 01 01 1600 04 01 04"),
        ("00 01 8200 01 01 1600", "00 01 8200 01 01 1600"),
    ],
)
def test_a_start_asks_only_for_what_the_band_offers(offer, asked):
    answer = decode_answer(bytes.fromhex(f"f0 01 01 00 00 {offer}"))
    assert start_command(Measurement.PPG, answer.offered) == bytes.fromhex(f"02 01 {asked}")


def test_frames_that_were_worked_out_bit_by_bit():
    assert decode_frame(frame(0, 0, bytes.fromhex("feffff 100200"))).samples.tolist() == [[-2], [528]]
    # The sample (-48, 357, 4068), then two rows of 4-bit steps: (1, -1, 7) and (-8, 0, 2).
    packed = frame(2, 0x81, bytes.fromhex("d0ff 6501 e40f 04 02 f1 87 20"))
    assert decode_frame(packed).samples.tolist() == [[-48, 357, 4068], [-47, 356, 4075], [-55, 356, 4077]]
    in_g = frame(2, 0x80, bytes.fromhex("0010 00f8 0000 00 02"))
    assert decode_frame(in_g, 2.0**-12).samples.tolist() == [[1000, -500, 0]] * 3


@given(
    arrays(np.int64, st.tuples(st.integers(1, 40), st.just(4)), elements=st.integers(-(2**23), 2**23 - 1)),
    st.integers(1, 20),
)
def test_any_ppg_comes_back_from_a_raw_or_a_compressed_frame(samples, block_samples):
    for frame_type, content in ((0, pack_fields(samples, 24)), (0x80, compress(samples, 3, block_samples))):
        decoded = decode_frame(frame(1, frame_type, content))
        assert (decoded.last_ns, decoded.samples.tolist()) == (123, samples.tolist())
        with pytest.raises(InputError):
            decode_frame(frame(1, frame_type, content[:-1]))


@settings(max_examples=300)
@given(st.integers(0, 3), st.sampled_from([0, 1, 2, 3, 0x80, 0x81]), st.binary(max_size=60))
def test_any_bytes_give_a_result_or_an_input_error(measurement, frame_type, content):
    with suppress(InputError):
        assert decode_frame(frame(measurement, frame_type, content)).samples.shape[1] == (1, 4, 3)[measurement]
    with suppress(InputError):
        assert decode_answer(b"\xf0\x02\x02\x00\x00" + content).factor > 0
    with suppress(InputError):
        assert decode_measurement(content).has_clock == bool(content[0] & 2)


def test_answers():
    settings = bytes.fromhex("00 02 3400 6800 05 01") + struct.pack("<f", 0.25)
    assert decode_answer(b"\xf0\x02\x02\x00\x00" + settings).factor == 0.25
    assert decode_answer(b"\xf0\x02\x01\x0d").status == 13
    assert decode_answer(b"\x01\x01\x02\x00") is None
    with pytest.raises(InputError, match="scale factor"):
        decode_answer(b"\xf0\x02\x02\x00\x00\x05\x01" + struct.pack("<f", float("nan")))


@given(st.integers(-8, 7), st.integers(-2045, 2045))
def test_sfloat(exponent, mantissa):
    assert decode_sfloat((exponent & 15) << 12 | mantissa & 0xFFF) == pytest.approx(mantissa * 10.0**exponent)


@pytest.mark.parametrize("special", ["ff07", "0008", "fe07", "0208", "0108"])
def test_a_special_value_is_no_pressure(special):
    assert decode_measurement(bytes.fromhex(f"00 {special} 5000 0000")).sbp_mmhg is None


def test_a_reading_with_every_field_and_one_in_kpa():
    full = decode_measurement(bytes.fromhex("1e b5f4 5000 ff07 ea07 03 01 08 1e 05 4800 02 0600"))
    assert (full.sbp_mmhg, full.dbp_mmhg, full.pulse_bpm, full.user) == (120.5, 80, 72, 2)
    assert full.taken == datetime(2026, 3, 1, 8, 30, 5)
    assert full.trouble == Trouble.LOOSE_CUFF | Trouble.IRREGULAR_PULSE
    in_kpa = decode_measurement(bytes.fromhex("03 a0f0 6bf0 0000 0000 00 00 00 00 00"))
    assert (in_kpa.sbp_mmhg, in_kpa.dbp_mmhg, in_kpa.has_clock, in_kpa.taken) == (120.0, 80.3, True, None)


def test_beurers_layout():
    second_user = bytes.fromhex("56 71 00 49 00 00 00 ea 07 08 0b 14 38 00 00 41 01 00 00")
    read = decode_measurement(second_user)
    assert (read.sbp_mmhg, read.dbp_mmhg, read.pulse_bpm, read.user, read.trouble) == (113, 73, 65, 1, Trouble(0))
    assert read.taken == datetime(2026, 8, 11, 20, 56)
    moved = decode_measurement(second_user[:16] + bytes.fromhex("00 0001"))
    assert (moved.user, moved.trouble) == (0, Trouble.MOVEMENT)


@pytest.mark.parametrize("flags", range(32))
def test_only_the_length_that_the_flags_explain_is_read(flags):
    expected = 7 + 7 * bool(flags & 2) + 2 * bool(flags & 4) + bool(flags & 8) + 2 * bool(flags & 16)
    message = bytes([flags]) + b"\x48" * 30
    assert decode_measurement(message[:expected]).sbp_mmhg is not None
    for length in set(range(31)) - {expected}:
        with pytest.raises(InputError, match=f"has {length} bytes"):
            decode_measurement(message[:length])


def test_the_time_as_cuffs_take_it():
    settings = {uuid[4:8]: value.hex(" ") for uuid, value in clock_settings(datetime(2026, 3, 1, 8, 30, 5)).items()}
    assert settings == {"2a08": "ea 07 03 01 08 1e 05", "2a2b": "ea 07 03 01 08 1e 05 07 00 01"}
