import numpy as np
import pytest
from scipy import signal

from driving import patient_counts, sphygmo, write_record
from sphygmo_edge import LEAD_OFF, MISSING, Calibration, Channel, Monitor, Signal, Status, load_bundle
from sphygmo_edge.pipeline import Pipeline
from sphygmo_train.data.records import load_record
from sphygmo_train.models.recipe import SHIPPED_FOLDER
from sphygmo_train.scoring.replay import replay_record

CALIBRATED = [Calibration(30, 120, 76)]
FAULT = slice(60 * 125, 90 * 125)


def track(channels, counts, calibrations=CALIBRATED):
    return Monitor(channels, load_bundle(), calibrations).push(counts)


def pressures(readings):
    return np.array([(reading.sbp_mmhg, reading.dbp_mmhg) for reading in readings], float)


def test_it_is_the_default_and_small():
    assert load_bundle().manifest.name == "tracker"
    assert sum(path.stat().st_size for path in load_bundle().folder.iterdir()) <= 55_000


def test_it_follows_the_simulated_rise_with_an_interval_that_widens():
    readings = track(*patient_counts(125))
    first, last = readings[32], readings[-1]
    assert first.sbp_mmhg == pytest.approx(120, abs=4)
    assert last.sbp_mmhg > first.sbp_mmhg + 5
    assert last.sbp_low_mmhg < last.sbp_mmhg < last.sbp_high_mmhg
    assert last.dbp_low_mmhg < last.dbp_mmhg < last.dbp_high_mmhg
    assert last.sbp_high_mmhg - last.sbp_low_mmhg > first.sbp_high_mmhg - first.sbp_low_mmhg


def test_it_works_on_ppg_alone_and_goes_on_when_a_lead_falls_off():
    channels, counts = patient_counts(150)
    both, alone = track(channels, counts), track(channels[:1], {Signal.PPG: counts[Signal.PPG]})
    counts[Signal.ECG][60 * 125 :] = LEAD_OFF
    fallen = track(channels, counts)
    assert all(reading.status == Status.OK for reading in fallen[31:])
    assert pressures(fallen[80:]) == pytest.approx(pressures(alone[80:]), abs=0.11)
    assert np.abs(pressures(both[80:]) - pressures(alone[80:])).max() > 0.5, "the ECG is used when it is there"


def test_neither_gain_nor_absolute_arrival_time_matters():
    channels, counts = patient_counts(150)
    plain = pressures(track(channels, counts)[40:])
    louder = counts | {Signal.PPG: (counts[Signal.PPG] - 100_000) * 37}
    difference_mmhg = np.abs(pressures(track(channels, louder)[40:]) - plain)
    assert difference_mmhg.max() <= 1.5
    assert difference_mmhg.mean() <= 0.2
    earlier = counts | {Signal.ECG: np.roll(counts[Signal.ECG], -25)}
    assert pressures(track(channels, earlier)[40:-2]) == pytest.approx(plain[:-2], abs=1.5)


@pytest.mark.parametrize("piece_ms", [200, 1000, 7300])
def test_a_file_reads_the_same_as_a_live_stream(piece_ms):
    channels, counts = patient_counts(150, 117.3, 250)
    counts[Signal.PPG][7000:7500], counts[Signal.ECG][25_000:28_000] = MISSING, LEAD_OFF
    calibrations = [*CALIBRATED, Calibration(75, 131, 80), Calibration(110, 140, 84)]
    pipeline, readings = Pipeline(channels, load_bundle(), calibrations), []
    for t_ms in range(0, 150_000, piece_ms):
        piece = {
            c.signal: counts[c.signal][c.samples_before(t_ms) : c.samples_before(t_ms + piece_ms)] for c in channels
        }
        readings += pipeline.push(piece)
    assert readings == track(channels, counts, calibrations)
    assert readings[-1].status == Status.OK


def swaying(count):
    return np.sin(2 * np.pi * 1.8 * np.arange(count) / 125)


def shaking(rng, count):
    wobble = signal.sosfilt(signal.butter(2, (0.5, 4), "band", fs=125, output="sos"), rng.normal(size=count))
    return wobble / wobble.std()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (lambda ppg, rng: ppg + rng.normal(0, 2500, len(ppg)), None),
        (lambda ppg, rng: ppg + 6000 * np.sin(2 * np.pi * 50 * np.arange(len(ppg)) / 125), Status.MAINS_HUM),
        (lambda ppg, rng: 0 * ppg + ppg[0], Status.NO_SIGNAL),
        (lambda ppg, rng: np.maximum(ppg, np.median(ppg)), Status.CLIPPED),
        (lambda ppg, rng: 900 + rng.normal(0, 8, len(ppg)), None),
        (lambda ppg, rng: ppg + 1500 * shaking(rng, len(ppg)), None),
        (lambda ppg, rng: 0 * ppg + MISSING, Status.NO_SIGNAL),
        (lambda ppg, rng: np.maximum(ppg, np.median(ppg)) + rng.normal(0, 3, len(ppg)), Status.CLIPPED),
        (lambda ppg, rng: ppg + np.ptp(ppg) * swaying(len(ppg)), Status.MOVEMENT),
        (lambda ppg, rng: ppg.mean() + np.ptp(ppg) / 2 * swaying(len(ppg)), Status.POOR_SIGNAL),
    ],
    ids=["noise", "hum", "flat", "clipped", "no finger", "movement", "gap", "noisy rail", "walking", "sine"],
)
def test_the_gate_closes_within_5_s_and_opens_within_10(spoil, status, seed):
    channels, counts = patient_counts(105)
    counts[Signal.PPG][FAULT] = spoil(counts[Signal.PPG][FAULT].astype(float), np.random.default_rng(seed))
    readings = track(channels, counts)
    assert readings[59].status == readings[99].status == Status.OK
    assert all(reading.sbp_mmhg is None for reading in readings[64:90])
    assert status in (None, readings[75].status)


def test_a_movement_that_goes_on_is_not_hidden_by_the_gain():
    channels, counts = patient_counts(330)
    ppg, rng, starts_s = counts[Signal.PPG], np.random.default_rng(0), range(60, 301, 30)
    for start_s in starts_s:
        jolts = np.interp(np.arange(1000) / 25, np.arange(50), rng.normal(size=50))
        ppg[125 * start_s : 125 * (start_s + 8)] += np.int32(2 * np.ptp(ppg[1000:1250]) * jolts)
    readings = track(channels, counts)
    for start_s in starts_s:
        assert all(reading.sbp_mmhg is None for reading in readings[start_s + 4 : start_s + 8])
        assert readings[start_s + 17].status == Status.OK


def test_a_real_pulse_does_not_vouch_for_the_noise_after_it(data):
    ppg = load_record(data / "mimic2" / "p1_0566").counts[Signal.PPG][: 110 * 125].copy()
    ppg[80 * 125 :] = np.random.default_rng(0).integers(17, 24, 30 * 125)
    readings = track([Channel(Signal.PPG, 125)], {Signal.PPG: ppg})
    assert readings[79].status == Status.OK
    assert all(reading.sbp_mmhg is None for reading in readings[83:])


@pytest.mark.parametrize("gain", [0.05, 4])
def test_a_step_in_gain_is_got_over(gain):
    channels, counts = patient_counts(100)
    ppg = counts[Signal.PPG]
    ppg[60 * 125 :] = ppg.mean() + gain * (ppg[60 * 125 :] - ppg.mean())
    assert all(reading.status == Status.OK for reading in track(channels, counts)[75:])


def test_after_a_break_it_warms_up_and_does_not_yet_know_the_rhythm():
    channels, counts = patient_counts(120)
    counts[Signal.PPG][FAULT] = LEAD_OFF
    after = track(channels[:1], {Signal.PPG: counts[Signal.PPG]})[90:]
    assert Status.MOVEMENT not in {reading.status for reading in after}
    assert next(reading for reading in after if reading.sbp_mmhg).irregular is None
    assert after[-1].irregular is False


def test_a_calibration_soon_after_another_corrects_it():
    channels, counts = patient_counts(70)
    right = Calibration(50, 120, 80)
    assert track(channels, counts, [Calibration(30, 210, 80), right])[50:] == track(channels, counts, [right])[50:]


def test_noise_gives_next_to_no_pulse():
    noise = np.random.default_rng(0).integers(-999, 999, 600 * 125)
    readings = track([Channel(Signal.PPG, 125)], {Signal.PPG: noise})
    assert sum(reading.pulse_bpm is not None for reading in readings) <= 6


@pytest.mark.parametrize("name", ["mimic_perform_af_001", "mimic_perform_af_002"])
def test_atrial_fibrillation_is_flagged_and_not_dropped(data, name):
    readings = list(replay_record(load_record(data / "beats" / name), load_bundle(), CALIBRATED))[40:]
    assert np.mean([reading.status == Status.OK for reading in readings]) > 0.9
    assert np.mean([bool(reading.irregular) for reading in readings]) > 0.8


def test_a_regular_rhythm_is_not_flagged():
    assert not any(reading.irregular for reading in track(*patient_counts(240)))


def test_a_new_model_reads_as_if_it_had_been_there_at_the_cuff_reading():
    """The tracker's running means of the pulse take a minute to settle, as after any start."""
    channels, counts = patient_counts(140)
    pipeline = Pipeline(channels, load_bundle("nnoe-ppg"), CALIBRATED)
    list(pipeline.push({s: c[: 60 * 125] for s, c in counts.items()}))
    pipeline.switch(load_bundle("tracker"))
    after = list(pipeline.push({s: c[60 * 125 :] for s, c in counts.items()}))
    assert (after[15].model, after[15].status, after[15].calibration_age_s) == ("tracker", Status.OK, 46)
    assert after[-1].sbp_mmhg == pytest.approx(track(channels, counts)[-1].sbp_mmhg, abs=1)


@pytest.mark.training
def test_it_trains_and_quantizes(tmp_path):
    rows = ["record,set,person,split"]
    for name, words in {"a": "vitaldb,1,train", "b": "mimic2,2,train", "c": "mimic2,3,validation"}.items():
        rows.append(f"{write_record(tmp_path, 150, name=name).name},{words}")
    (tmp_path / "index.csv").write_text("\n".join(rows) + "\n")
    recipe = (SHIPPED_FOLDER / "tracker.toml").read_text() + "[narrow]\nepochs = 1\nsteps_per_epoch = 30\n"
    (tmp_path / "short.toml").write_text(recipe)
    for words in (("train", "short.toml", "--index", "index.csv"), ("quantize", "runs/tracker")):
        result = sphygmo(*words, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    channels, counts = patient_counts(50)
    readings = Monitor(channels, load_bundle(tmp_path / "runs/tracker/bundle"), CALIBRATED).push(counts)
    assert readings[-1].sbp_low_mmhg < readings[-1].sbp_mmhg
