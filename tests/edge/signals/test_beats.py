import numpy as np
import pytest

from driving import patient_counts
from sphygmo_edge import Channel, Signal
from sphygmo_train.data.index import read_index, select_entries
from sphygmo_train.data.records import Record, load_record
from sphygmo_train.scoring.beat_scores import Tally, annotated_beats_s, detect_beats_s, score_pulses, score_r_peaks
from sphygmo_train.scoring.waveform_scores import read_waveform


def test_matching_is_one_to_one():
    assert score_r_peaks(np.array([1.0, 1.05, 3.2, 4.0]), np.array([1.0, 2.0, 3.0, 4.1])) == Tally(2, 2, 2)


def test_r_peaks_do_not_depend_on_polarity_and_each_has_a_pulse():
    channels, counts = patient_counts(60, ppg_hz=25, ecg_hz=1000)
    upright = Record("sim", list(channels), counts, None)
    flipped = Record("sim", list(channels), counts | {Signal.ECG: -counts[Signal.ECG]}, None)
    peaks_s = detect_beats_s(upright, Signal.ECG)
    assert 66 <= len(peaks_s) <= 70
    assert score_r_peaks(detect_beats_s(flipped, Signal.ECG), peaks_s).f1 > 0.99
    assert score_r_peaks(detect_beats_s(upright, Signal.PPG) - 0.3, peaks_s).f1 > 0.97


def test_the_rebound_of_a_high_passed_ppg_is_not_a_pulse():
    ppg = np.tile(np.interp(np.arange(125), [0, 15, 55, 70, 125], [0, 1, -0.5, 0, 0]), 60)
    record = Record("sim", [Channel(Signal.PPG, 125)], {Signal.PPG: np.int32(5000 * ppg)}, None)
    assert np.diff(detect_beats_s(record, Signal.PPG)[3:]) == pytest.approx(1, abs=0.02)


def test_r_peaks_against_annotations(data):
    paths = [path.with_suffix("") for path in (data / "beats").glob("*.atr")]
    tallies = [score_r_peaks(detect_beats_s(load_record(p), Signal.ECG), annotated_beats_s(p)) for p in paths]
    assert len(tallies) == 5
    assert min(tally.f1 for tally in tallies) >= 0.99


def test_pulses_against_arterial_beats(data):
    entries = select_entries(read_index(data / "index.csv"), ["mimic2"], "validation")
    records = [load_record(entry.path) for entry in entries]
    assert sum((score_pulses(detect_beats_s(r, Signal.PPG), r.arterial) for r in records), Tally()).f1 >= 0.98


def test_the_four_fiducial_points_are_found_where_they_were_put():
    beat = np.interp(np.arange(100), [0, 14, 38, 46, 100], [70, 125, 90, 96, 70])
    _, beats = read_waveform(np.tile(beat, 10), 1)
    assert len(beats) >= 8
    for found in beats[1:]:
        points = (found.foot, found.systolic_peak, found.notch, found.dicrotic_peak)
        assert [point.sample % 100 for point in points] == [0, 14, 38, 46]
        assert [point.pressure_mmhg for point in points] == pytest.approx([70, 125, 90, 96], abs=0.01)
        assert found.map_mmhg == pytest.approx(beat.mean(), abs=0.01)


def test_a_shoulder_counts_as_the_notch_and_a_straight_fall_has_none():
    shoulder = np.interp(np.arange(100), [0, 14, 38, 50, 100], [70, 125, 92, 91, 70])
    assert read_waveform(np.tile(shoulder, 10), 1)[1][3].notch.sample % 100 == 38
    straight = np.interp(np.arange(100), [0, 14, 100], [70, 125, 70])
    assert read_waveform(np.tile(straight, 10), 1)[1][3].notch is None
