"""`sphygmo estimate` and `sphygmo cuff`, as a user runs them."""

import csv
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from driving import assert_one_line
from made_logs import ARRIVAL_S, command, ecg, estimate, light, lines, noise, times, write

T_S = times(60, 100)
START = datetime(2026, 3, 1, 8)


def dated_log(folder, zone="", form="%Y-%m-%dT%H:%M:%S.%f"):
    t_s = times(60, 25)
    return write(
        folder,
        lines("time,ir", "{0},{1}", [(START + timedelta(seconds=t)).strftime(form) + zone for t in t_s], light(t_s)),
    )


def plain_log(folder, values=None):
    values = light(T_S) if values is None else values
    return write(folder, lines("time_s,ir", "{0:.2f},{1}", np.arange(len(values)) / 100, values))


def cuffs(folder, *rows):
    return write(folder, "\n".join(["time,sbp,dbp", *rows, ""]), "cuffs.csv")


def test_each_reading_has_its_time_if_the_file_or_the_flag_says_it(tmp_path):
    assert estimate(dated_log(tmp_path, "+05:30"))[0][9]["time"] == "2026-03-01T08:00:09.960+05:30"
    assert estimate(plain_log(tmp_path))[0][9]["time"] is None
    readings, _ = estimate(plain_log(tmp_path), "--start", "2026-03-01T23:59:55Z")
    assert readings[9]["time"] == "2026-03-02T00:00:04.990+00:00"
    assert_one_line(command("estimate", plain_log(tmp_path), "--start", "01/03/2026 08:00"), 2, "like 2026-03-01T09:30")


def test_a_date_that_can_be_read_in_two_ways_gives_no_time(tmp_path):
    readings, said = estimate(dated_log(tmp_path, form="%d/%m/%Y %H:%M:%S.%f"))
    assert readings[0]["time"] is None
    assert "give --start" in said


def test_a_cuff_reading_of_another_month_calibrates_nothing(tmp_path):
    readings, said = estimate(dated_log(tmp_path), "--calibrations", cuffs(tmp_path, "2026-02-01 08:00:30,150,95"))
    assert not any(reading["sbp_mmhg"] for reading in readings)
    assert "672.0 hours or more before the start" in said
    assert "give --calibration" not in said


def test_a_calibration_that_finds_no_pulse_is_explained(tmp_path):
    hiss = np.rint(120_000 + 9 * noise(70_000))
    _, said = estimate(plain_log(tmp_path, np.r_[hiss, light(T_S[:3000])]), "--calibration", "120/80")
    assert "120/80 is not used: there was no good pulse within 10 minutes" in said
    assert "give --calibration" not in said
    assert "for a pressure, give --calibration" in estimate(plain_log(tmp_path))[1]


def test_a_later_cuff_reading_tests_the_estimate(tmp_path):
    _, said = estimate(plain_log(tmp_path), "--calibrations", cuffs(tmp_path, "20,120,80", "55,130,84"))
    assert "Against 1 new cuff reading" in said
    assert "the calibration held by 10.0 / 4.0" in said


def test_an_unusual_pulse_at_a_given_rate_is_warned_of(tmp_path):
    _, said = estimate(write(tmp_path, lines("", "{0}", light(T_S))), "--rate", 50)
    assert "a pulse of 38 is unusual; check that --rate 50" in said


def test_beats(tmp_path):
    log = write(tmp_path, lines("time_s,ecg,ir", "{0:.2f},{1:.4f},{2}", T_S, ecg(T_S), light(T_S)))
    assert estimate(log, "--beats", tmp_path / "beats.csv")[0] == estimate(log)[0]
    beats = list(csv.DictReader((tmp_path / "beats.csv").read_text().splitlines()))
    assert 72 <= len(beats) <= 75
    settled = {name: [beat[name] for beat in beats[25:]] for name in beats[0]}
    assert set(settled.pop("signal") + settled.pop("status")) == {"ppg", "ok"}
    t_s, interval_ms, arrival_ms, quality = np.array(list(settled.values()), float)
    assert t_s % 0.8 == pytest.approx(ARRIVAL_S, abs=0.025)
    assert interval_ms == pytest.approx(800, abs=4)
    assert arrival_ms == pytest.approx(1000 * ARRIVAL_S, abs=20)
    assert quality.min() > 0.99
    assert_one_line(command("estimate", log, "--beats", log), 2, "would overwrite")


def test_the_cuffs_error_widens_the_interval(tmp_path):
    def width_mmhg(cuff_sd):
        last = estimate(plain_log(tmp_path), "--calibration", "120/80", "--cuff-sd", cuff_sd)[0][-1]
        return last["sbp_high_mmhg"] - last["sbp_low_mmhg"]

    assert width_mmhg("10,8") > width_mmhg("0,0") + 5
    assert_one_line(command("estimate", plain_log(tmp_path), "--cuff-sd", "6"), 2, "such as 6,5")


def sweep(folder, name, per_mmhg=1.0, zero=0.0, cell="{1:.6f}"):
    t_s = times(45, 50)
    falling_mmhg = 170 - 2.8 * t_s
    mmhg = falling_mmhg + 1.5 * np.exp(-(((falling_mmhg - 95) / 30) ** 2)) * np.sin(2 * np.pi * 1.2 * t_s)
    return write(folder, lines(f"ms,{name}", "{0:.0f}," + cell, 1000 * t_s, zero + mmhg * per_mmhg))


def pressures(*words):
    result = command("cuff", *words, "--json")
    assert result.returncode == 0, result.stderr
    return [json.loads(result.stdout)[name] for name in ("sbp_mmhg", "dbp_mmhg")]


@pytest.mark.parametrize(
    ("name", "per_mmhg", "cell"),
    [
        ("Cuff (kPa)", 0.133322, "{1:.6f}"),
        ("pressure_hPa", 1.33322, "{1:.6f}"),
        ("Pressure (cm H2O)", 1.35951, "{1:.6f}"),
        ("P [Pa]", 133.322, "{1:.6f}"),
        ("pressurePsi", 0.0193368, "{1:.6f}"),
        ("value\nms,mbar", 1.33322, "{1:.6f}"),
        ("value", 1.33322, "{1:.4f} hPa"),
        ("adc,pressure_mmhg", 1, "512,{1:.6f}"),
    ],
)
def test_a_cuff_in_any_unit_of_pressure(tmp_path, name, per_mmhg, cell):
    expected = pressures(sweep(tmp_path, "cuff_mmhg"))
    assert pressures(sweep(tmp_path, name, per_mmhg, cell=cell)) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("name", "per_mmhg", "zero"),
    [
        ("adc", 1.3, 40),
        ("pressure_v", 0.004, 0.2),
        ("value", 0.004, 0.2),
        ("value", 20, 100),
        ("pressure", 0.133322, 0),
    ],
)
def test_a_cuff_in_volts_or_counts_needs_its_scale(tmp_path, name, per_mmhg, zero):
    expected = pressures(sweep(tmp_path, "cuff_mmhg"))
    path = sweep(tmp_path, name, per_mmhg, zero)
    assert_one_line(command("cuff", path), 2, "--scale", "--zero")
    assert pressures(path, "--scale", 1 / per_mmhg, "--zero", zero) == pytest.approx(expected, abs=0.2)


def test_whole_numbers_without_a_unit_are_counts(tmp_path):
    assert_one_line(command("cuff", sweep(tmp_path, "value", 2, cell="{1:.0f}")), 2, "as counts do", "--scale")


def test_a_cuff_with_the_airs_pressure_in_it(tmp_path):
    expected = pressures(sweep(tmp_path, "cuff_mmhg"))
    assert_one_line(command("cuff", sweep(tmp_path, "pressure_hpa", 1.33322, 1013)), 2, "--zero")
    assert pressures(sweep(tmp_path, "p", 1.33322, 1013), "--scale", "hPa", "--zero", 1013) == pytest.approx(
        expected, abs=0.2
    )
