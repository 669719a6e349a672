import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driving import patient_counts
from sphygmo_edge import (
    LEAD_OFF,
    MISSING,
    Calibration,
    Channel,
    InputError,
    Monitor,
    Reading,
    Signal,
    Status,
    load_bundle,
)
from sphygmo_edge.inference.bundle import shipped_models
from sphygmo_train.data.index import read_index, select_entries
from sphygmo_train.data.records import load_record
from sphygmo_train.data.reference import ideal_calibrations, reference_windows
from sphygmo_train.scoring.replay import replay_record
from sphygmo_train.scoring.scores import score_windows
from sphygmo_train.scoring.windows import Windows, align_windows

CALIBRATED = [Calibration(0, 120, 80)]


CONTINUOUS = [name for name in shipped_models() if name != "cuff-ffnn"]


@settings(max_examples=15)
@given(
    ppg_hz=st.sampled_from([20, 62.4725, 125, 400]),
    ecg_hz=st.sampled_from([125, 249.89, 2048]),
    seed=st.integers(0, 999),
)
def test_blocks_and_their_order_never_change_a_reading(ppg_hz, ecg_hz, seed):
    both = load_bundle("nnoe-both")
    channels, counts = patient_counts(20, ppg_hz, ecg_hz)
    whole = Monitor(channels, both, CALIBRATED).push(counts)
    assert len(whole) == 20
    assert whole[-1].status == Status.OK
    rng, monitor, readings = np.random.default_rng(seed), Monitor(channels, both, CALIBRATED), []
    while any(map(len, counts.values())):
        signal, size = list(counts)[rng.integers(2)], rng.choice([0, 1, 7, 125, 900])
        readings += monitor.push({signal: counts[signal][:size]})
        counts[signal] = counts[signal][size:]
    assert readings == whole


@pytest.mark.parametrize("model", CONTINUOUS)
@pytest.mark.parametrize("rates_hz", [(125, 125), (25, 977)])
def test_a_reading_needs_no_sample_after_its_time(model, rates_hz):
    bundle = load_bundle(model)
    channels, counts = patient_counts(40, *rates_hz)
    whole = Monitor(channels, bundle, CALIBRATED).push(counts)
    assert whole[-1].status == Status.OK
    for kept in (14, 33):
        end_s = whole[kept - 1].t_s + 0.0005
        cut = {c.signal: counts[c.signal][: int(end_s * c.rate_hz) + 1] for c in channels}
        assert Monitor(channels, bundle, CALIBRATED).push(cut) == whole[:kept]


def test_without_a_calibration_there_is_a_pulse_and_no_pressure(bundle):
    channels, counts = patient_counts(15)
    last = Monitor(channels, bundle).push(counts)[-1]
    assert (last.status, last.sbp_mmhg, last.calibration_age_s) == (Status.UNCALIBRATED, None, None)
    assert last.pulse_bpm == pytest.approx(64.5, abs=1.5)


def test_a_calibration_counts_from_its_time_and_no_sooner(bundle):
    channels, counts = patient_counts(60)
    readings = Monitor(channels, bundle, [Calibration(50, 160, 95), Calibration(35, 110, 70)]).push(counts)
    assert all(reading.sbp_mmhg is None for reading in readings[:35])
    assert (readings[35].sbp_mmhg, readings[49].dbp_mmhg) == pytest.approx((110, 70), abs=4)
    assert (readings[50].sbp_mmhg, readings[50].dbp_mmhg) == pytest.approx((160, 95), abs=4)
    assert readings[50].dbp_mmhg < readings[50].map_mmhg < readings[50].sbp_mmhg
    assert readings[59].calibration_age_s == 10


def test_sensor_gain_and_offset_do_not_matter(bundle):
    channels, counts = patient_counts(40)
    louder = counts | {Signal.PPG: (counts[Signal.PPG] - 100_000) * 50}
    first, second = (Monitor(channels, bundle, CALIBRATED).push(c)[-1] for c in (counts, louder))
    assert first.sbp_mmhg == pytest.approx(second.sbp_mmhg, abs=0.5)


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (LEAD_OFF, Status.LEAD_OFF),
        (MISSING, Status.NO_SIGNAL),
        (120_000, Status.NO_SIGNAL),
        (np.random.default_rng(1).integers(116_000, 122_000, 2500), Status.POOR_SIGNAL),
    ],
    ids=["lead-off", "gap", "flat", "noise"],
)
def test_a_bad_signal_gives_a_status_and_no_pressure_until_it_is_good_again(bundle, fault, status):
    channels, counts = patient_counts(60)
    counts[Signal.PPG][20 * 125 : 40 * 125] = fault
    readings = Monitor(channels, bundle, CALIBRATED).push(counts)
    assert readings[19].status == readings[50].status == Status.OK
    assert readings[30].status == status
    assert all(reading.sbp_mmhg is None for reading in readings[24:40])
    assert readings[30].pulse_bpm == pytest.approx(67, abs=2), "the ECG still gives a pulse"


def test_misuse_is_named(bundle):
    with pytest.raises(InputError, match="needs the PPG"):
        Monitor([Channel(Signal.ECG, 125)], bundle)
    with pytest.raises(InputError, match="integer counts"):
        Monitor([Channel(Signal.PPG, 125)], bundle).push({Signal.PPG: [0.5]})
    with pytest.raises(InputError, match="20 to 2048"):
        Channel(Signal.PPG, 10)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda channels, bundle: Monitor(channels, "tracker"), "load_bundle"),
        (lambda channels, bundle: Monitor(channels, bundle, [(0, 120, 80)]), "must be a Calibration"),
        (lambda channels, bundle: Monitor(channels, bundle).push([1, 2]), "by signal"),
        (lambda channels, bundle: Monitor(channels, bundle).push({1: [1]}), "no 1 channel"),
        (lambda channels, bundle: Monitor(channels, bundle).push({Signal.PPG: [[1], [1, 2]]}), "flat"),
        (lambda channels, bundle: Channel("spo2", 125), "not a signal"),
        (lambda channels, bundle: Channel(Signal.PPG, 125, delay_ms=12.5), "whole number"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(bundle, misuse, words):
    with pytest.raises(InputError, match=words):
        misuse([Channel(Signal.PPG, 125)], bundle)


@pytest.mark.parametrize(
    ("sbp_mmhg", "dbp_mmhg", "category"),
    [
        (85, 50, "low"),
        (119.4, 79, "normal"),
        (119.6, 79, "elevated"),
        (118, 80, "hypertension stage 1"),
        (130, 70, "hypertension stage 1"),
        (125, 90, "hypertension stage 2"),
        (180, 120, "hypertension stage 2"),
        (181, 90, "severe hypertension"),
    ],
)
def test_categories(sbp_mmhg, dbp_mmhg, category):
    assert Reading(t_s=0, sbp_mmhg=sbp_mmhg, dbp_mmhg=dbp_mmhg, status=Status.OK).category == category


@pytest.mark.parametrize("model", CONTINUOUS)
def test_shipped_models_stay_near_the_calibration_held_on_real_records(data, model):
    bundle, parts = load_bundle(model), []
    for entry in select_entries(read_index(data / "index.csv"), ["mimic2"], "validation")[::12]:
        record = load_record(entry.path)
        truth_mmhg = reference_windows(record.arterial)
        calibrations = ideal_calibrations(truth_mmhg, 15)
        parts.append(align_windows(truth_mmhg, calibrations, list(replay_record(record, bundle, calibrations))))
    score = score_windows(Windows.join(parts))
    assert score.coverage >= 0.9
    assert min(score.skill) >= -0.25


def test_a_reading_from_the_pipeline_is_as_its_constructor_would_make_it():
    channels, counts = patient_counts(20)
    readings = Monitor(channels, load_bundle(), CALIBRATED).push(counts)
    assert {Status.WARMING_UP, Status.OK} <= {reading.status for reading in readings}
    for reading in readings:
        assert list(vars(reading).items()) == list(vars(Reading(**vars(reading))).items())
