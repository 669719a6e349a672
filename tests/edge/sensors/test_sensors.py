"""Each decoder on bytes built here from the maker's layout."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driving import SAMPLES, patient_counts
from sphygmo_edge import LEAD_OFF, MISSING, Channel, InputError, Signal
from sphygmo_edge.hardware import load_board, load_sensor, shipped_sensors
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors.decoders import open_stream
from sphygmo_edge.signals.path import SignalPath


def frame(type_code, payload):
    return b"\x0a\xfa" + struct.pack("<HB", len(payload), type_code) + payload + b"\x00\x0b"


def decode(sensor, data, size=7, hints=None, bytes_per_s=1):
    stream, counts = open_stream(load_sensor(sensor), hints), {Signal.PPG: [], Signal.ECG: []}
    for start in range(0, len(data), size):
        for signal, block in stream.feed(data[start : start + size], start / bytes_per_s):
            counts.setdefault(signal, []).extend(block.tolist())
    return stream, counts[Signal.PPG], counts[Signal.ECG]


def healthypi4(ecg, ir, status=0):
    return frame(2, struct.pack("<hhiiHBBBBBB", ecg, 77, ir, 55_555, 3650, 12, 98, 70, 80, 120, status))


def test_healthypi4_with_a_banner_start_marks_in_its_payload_and_a_lead_off():
    marks = struct.unpack("<h", b"\x0a\xfa")[0]
    frames = [
        healthypi4(-5, 200_000),
        healthypi4(marks, 0xFA0A),
        healthypi4(7, 3, status=0x20),
        healthypi4(9, 4, status=0x01),
    ]
    stream, ppg, ecg = decode("healthypi4", b"HealthyPi v4\r\n" + frames[1][6:] + b"".join(frames))
    assert (ppg, ecg) == ([200_000, 0xFA0A, 3, 4], [-5, marks, 7, LEAD_OFF])
    assert stream.channels == (Channel(Signal.PPG, 125, inverted=True), Channel(Signal.ECG, 125, delay_ms=640))


def test_a_frame_that_lost_a_byte_is_one_missing_sample():
    frames = [healthypi4(i, i) for i in range(8)]
    frames[5] = frames[5][:9] + frames[5][10:]
    stream, ppg, _ = decode("healthypi4", b"".join(frames))
    assert ppg == [0, 1, 2, 3, 4, MISSING, 6, 7]
    assert stream.health.lost_samples == 2


def test_healthypi5_single_sample_firmware():
    data = b"".join(
        frame(2, struct.pack("<iiBiihBBB", -i, 9, 0, 111, 1000 + i // 2, 365, 98, 70, 12)) for i in range(6)
    )
    stream, ppg, ecg = decode("healthypi5", data)
    assert (ppg, ecg) == ([1000, 1001, 1002], [0, -1, -2, -3, -4, -5])
    assert [channel.rate_hz for channel in stream.channels] == [64, 128]


def test_healthypi5_batching_firmware():
    ecg_frame = frame(3, struct.pack("<8i4iBB", *range(-4, 4), 9, 9, 9, 9, 70, 12))
    stream, ppg, ecg = decode("healthypi5", (ecg_frame + frame(4, struct.pack("<8hhB", *range(100, 108), 365, 98))) * 2)
    assert (ppg, ecg) == ([*range(100, 108)] * 2, [*range(-4, 4)] * 2)
    assert [(channel.rate_hz, channel.own_clock) for channel in stream.channels] == [(125, True), (128, False)]


def test_max86150_sends_infrared_last_and_unsigned():
    stream, ppg, ecg = decode("max86150", frame(2, struct.pack("<hHH", -300, 20_000, 50_000)) * 3)
    assert (ppg, ecg, load_sensor("max86150").baud) == ([50_000] * 3, [-300] * 3, 57_600)
    assert stream.channels[0].rate_hz == 200


@pytest.mark.parametrize(
    "line", ["{1:05} {0}", "{1:05}\t{0}", "{1:05},{0}", "ECG:{1:05},IR:{0}", "ecg: {1:05} ir: {0}"]
)
def test_plotter_lines_have_their_true_rate_columns_and_polarity_measured(line):
    _, counts = patient_counts(12, 93, 93)
    lines = [line.format(*row) + "\r\n" for row in zip(counts[Signal.PPG], counts[Signal.ECG], strict=True)]
    data = ("Initializing...\r\n" + "".join(lines) + "!\r\n").encode()
    stream, ppg, ecg = decode("text", data, 40, bytes_per_s=93 * len(lines[0]))
    assert [channel.signal for channel in stream.channels] == [Signal.PPG, Signal.ECG]
    assert stream.channels[0].inverted
    assert stream.channels[0].rate_hz == pytest.approx(93, abs=0.3)
    assert np.corrcoef(ppg[:-1], counts[Signal.PPG])[0, 1] > 0.9999
    assert ecg[-1] == LEAD_OFF


def test_a_late_channel_is_lined_up_with_the_other():
    channels, counts = patient_counts(20)
    late = counts | {Signal.ECG: np.concatenate((np.zeros(80, np.int32), counts[Signal.ECG][:-80]))}

    def lag(channels, counts):
        seconds = list(SignalPath(channels).push(counts))[8:]
        ppg, ecg = (np.array([beat for s in seconds for beat in s.traces[signal].beats]) for signal in counts)
        return np.median(ppg[2:] - ecg[np.searchsorted(ecg, ppg[2:]) - 1])

    assert lag([channels[0], Channel(Signal.ECG, 125, delay_ms=640)], late) == pytest.approx(
        lag(channels, counts), abs=1
    )


@pytest.mark.parametrize("sensor", [sensor.name for sensor in shipped_sensors() if sensor.is_serial])
@given(
    pieces=st.lists(
        st.binary(max_size=40)
        | st.sampled_from(
            [
                b"\x0a\xfa\x06\x00\x02",
                b"\x00\x0b",
                b"\xa5\x5a\x01",
                b"1,2\n" * 90,
                b"!\n",
                b"1e400:",
                healthypi4(1, 2**30) * 3,
            ]
        ),
        max_size=30,
    )
)
def test_no_bytes_break_a_decoder(sensor, pieces):
    _, ppg, ecg = decode(sensor, b"".join(pieces), 33, Hints(rate_hz=25))
    assert all(value <= LEAD_OFF or abs(value) < 2**23 for value in ppg + ecg)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('name = "b"', "description is missing"),
        ('name = "b"\ndescription = ""\nthreads = "two"', "threads must be a whole number"),
        ('name = "b"\ndescription = ""\nconsole = "/dev/tty; reboot"', "not the path of a device"),
        ('name = "b"\ndescription = ""\ntreads = 1', "treads is not a known field"),
        ("name = b", "not valid TOML"),
        (
            'name = "b"\ndescription = ""\nswitches = [{ device = "/dev/x", config = ["a=1\\nb=2"] }]',
            "not a line for config.txt",
        ),
    ],
)
def test_a_bad_board_file_is_named(tmp_path, text, words):
    (tmp_path / "b.toml").write_text(f"format_version = 1\n{text}\n")
    with pytest.raises(InputError, match=words):
        load_board(str(tmp_path / "b.toml"))


def test_a_board_file_as_notepad_saves_it(tmp_path):
    (tmp_path / "b.toml").write_bytes('FORMAT_VERSION = 1\r\nName = "b"\r\nDescription = "Gerät"\r\n'.encode("utf-16"))
    assert load_board(str(tmp_path / "b.toml")).description == "Gerät"


def test_a_wild_sample_is_dropped_and_a_lasting_step_is_not():
    values = [1000 + i % 50 for i in range(100)] + [90_000] + [1000] * 30 + [90_000] * 6
    _, ppg, _ = decode("healthypi4", b"".join(healthypi4(0, value) for value in values))
    assert ppg[100:] == [MISSING, *[1000] * 30, *[MISSING] * 3, *[90_000] * 3]


def test_sensor_and_board_files_of_version_2_still_open():
    assert load_sensor(str(SAMPLES / "sensor-v2.toml")).frames[-1].marks[0].values == (0, 255)
    assert load_board(str(SAMPLES / "board-v2.toml")).switches[0].modules == ("i2c-dev",)


def test_counts_that_wrap_at_16_bits_are_joined_up_again():
    counts = [65_000, 65_500, 65_600, 66_000, 65_400, 65_536]
    data = b"".join(frame(2, struct.pack("<hHH", 0, 0, count % 2**16)) for count in counts)
    assert decode("max86150", data)[1] == counts
