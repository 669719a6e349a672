"""The third step of reading a log: columns and polarity are chosen by evidence."""

import numpy as np
import pytest

from made_logs import broad_pulse, ecg, light, likeness, lines, noise, pulse, read, times, write
from sphygmo_edge import InputError, Signal
from sphygmo_edge.channels import ACC_SIGNALS
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.signals.channel_detection import choose_ppg
from sphygmo_train import load_record
from sphygmo_train.readers.opening import open_signals

T_S = times(20, 100)
IR, HISS = light(T_S), noise(len(T_S))
STEPS = ecg(T_S, bpm=110) + 0.01 * HISS
"""Heel strikes are as sharp and as regular as QRS complexes, but keep their own time."""


def table(header, *columns, t_s=T_S):
    return lines(header, ",".join(f"{{{i}:.4f}}" for i in range(len(columns) + 1)), t_s, *columns)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("time,red,ir", (IR, 0 * IR)),
        ("time,red,ir", (IR, 0 * IR + 262_143)),
        ("time,red,ir", (IR, 90_000 + 50 * HISS)),
        ("time,channel 0,channel 1,ambient", (IR, IR + 900 * HISS, -600 + 9 * HISS)),
        ("time,R,G,B", (IR / 600, 0 * IR, 0.01 + 0.002 * HISS)),
        ("time,ppg,value", (HISS, IR)),
        ("time,ecg", (IR,)),
        ("", (IR, np.arange(len(IR)) % 80, np.sin(12 * T_S), HISS.cumsum())),
        ("time,ppg,other", (IR, STEPS)),
        ("time,ppg,ecg", (IR, STEPS)),
        ("time,ppg,ecg", (IR, HISS)),
        ("time,ppg,pressure_hpa", (IR, 1013 + HISS / 10)),
    ],
    ids=["dead", "saturated", "noisy", "ambient", "camera", "misnamed", "named as an ECG", "counter, sway and drift",
         "steps", "steps named as an ECG", "noise named as an ECG", "a barometer"],
)  # fmt: skip
def test_the_column_with_the_best_pulses_is_the_only_one_taken(tmp_path, header, columns):
    record = read(tmp_path, table(header, *columns))
    assert [channel.signal for channel in record.channels] == [Signal.PPG]
    assert likeness(record) > 0.999


@pytest.mark.parametrize("shape", [pulse, broad_pulse])
@pytest.mark.parametrize(("level", "sign"), [(0, 1), (0, -1), (60, -1), (5000, -1), (5000, 1)])
def test_polarity_follows_the_pulses_whatever_the_offset(tmp_path, shape, level, sign):
    t_s = times(20, 30)
    assert likeness(read(tmp_path, table("time,G", level + sign * shape(t_s), t_s=t_s)), shape) > 0.999


def test_an_ecg_is_found_without_a_name_and_despite_a_wrong_one(tmp_path):
    for header in ("", "time,ppg,ecg"):
        record = read(tmp_path, table(header, -ecg(T_S), IR))
        assert (likeness(record), likeness(record, ecg, Signal.ECG)) == pytest.approx((1, -1), abs=0.001)
    assert [channel.signal for channel in read(tmp_path, table("", ecg(T_S))).channels] == [Signal.ECG]


def test_the_user_has_the_last_word(tmp_path):
    text = table("time,a,b,c", IR, light(T_S + 0.4), HISS)
    record = read(tmp_path, text, Hints(ppg_name="B", ecg_name="4", inverted=False))
    assert likeness(record, lambda t_s: pulse(t_s + 0.4)) < -0.999
    assert Signal.ECG in record.counts
    with pytest.raises(InputError, match="--ppg d names none of its channels, which are time, a, b, c"):
        read(tmp_path, text, Hints(ppg_name="d"))


@pytest.mark.parametrize(("quiet_s", "hiss"), [(70, 0), (70, 3), (250, 1e-4), (900, 0.5)])
def test_a_finger_that_is_put_on_late(tmp_path, quiet_s, hiss):
    t_s = times(quiet_s + 40, 25)
    values = np.where(t_s < quiet_s, hiss * noise(len(t_s)), -pulse(t_s))
    record = read(tmp_path, table("time,ppg", values, t_s=t_s))
    assert record.channels[0].inverted
    assert np.corrcoef(record.counts[Signal.PPG][-500:], values[-500:])[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("names", "per_g"),
    [
        ("ACC_X,ACC_Y,ACC_Z", 1),
        ("ax,ay,az", 16_384),
        ("X [mg],Y [mg],Z [mg]", 1000),
        ("Acceleration x (m/s^2),Acceleration y (m/s^2),Acceleration z (m/s^2)", 9.80665),
        ("accelX,accelY,accelZ", 9.80665),
        (None, 1),
    ],
)
def test_an_accelerometer_comes_out_in_thousandths_of_a_g(tmp_path, names, per_g):
    axes_g = (0.2 * np.sin(12 * T_S), -0.1 + 0 * T_S + HISS / 100, 0.98 + STEPS / 5)
    record = read(tmp_path, table(names and f"time,ppg,{names}", IR, *(per_g * axis for axis in axes_g)))
    assert [channel.signal for channel in record.channels] == [Signal.PPG, *ACC_SIGNALS]
    for signal, axis_g in zip(ACC_SIGNALS, axes_g, strict=True):
        assert record.counts[signal] == pytest.approx(1000 * axis_g, abs=0.6)


def test_a_pressure_with_pulses_is_an_arterys_and_one_that_falls_is_a_cuffs(tmp_path):
    record = read(tmp_path, table("time,ppg,BP (kPa),pressure", IR, 10 + 6 * pulse(T_S), 160 - 3 * T_S))
    assert record.arterial.pressure_mmhg == pytest.approx(75 + 45 * pulse(T_S), abs=0.02)
    assert record.counts[Signal.CUFF][0] == 160_000


def test_a_column_that_is_left_out_is_told_of(tmp_path):
    assert "--ecg 3" in open_signals(write(tmp_path, table("time,ppg,ecg", IR, HISS))).notes[1]


def test_candidates_as_plain_arrays():
    choice = choose_ppg([HISS, IR + 900 * HISS, IR.astype(float)], 100)
    assert (choice.index, choice.inverted, choice.evidence.pulse_bpm) == (2, True, 75)
    assert choose_ppg([HISS, 0 * HISS, np.full(2000, np.nan)], 100) is None


def test_real_wrist_pulses_stay_upright(data):
    for header in sorted((data / "worn").glob("aist*.hea"))[::4]:
        record = load_record(header)
        values = record.counts[Signal.PPG][:900].astype(float)
        assert [choose_ppg([way * values], record.channels[0].rate_hz).inverted for way in (1, -1)] == [False, True]
