"""`sphygmo explain`, and the names of the checks in readings."""

import math
from dataclasses import asdict

import numpy as np
import pytest

from driving import SAMPLES, assert_one_line, objects, sphygmo, write_record
from sphygmo_edge import LEAD_OFF, MISSING, Calibration, Signal, load_bundle
from sphygmo_edge.pipeline import Pipeline
from sphygmo_host.explanation import Explanation
from sphygmo_host.wearer import SimulatedWearer

CUFFS = [Calibration(20, 120, 80), Calibration(200, 134, 86)]


def explained(channels, counts, end_s, model="tracker"):
    pipeline = Pipeline(channels, load_bundle(model), CUFFS)
    pipeline.explain(end_s)
    results = list(pipeline.process(counts))
    return Explanation("sim", channels, results[:end_s][-10:], results[end_s - 1].workings), results


def troubled_day():
    wearer = SimulatedWearer(310)
    counts = wearer.between(0, 310_000)
    ppg, rng = counts[Signal.PPG], np.random.default_rng(0)
    ppg[3000:3200], ppg[5000:5200], ppg[7000:7400] = LEAD_OFF, MISSING, ppg[7000]
    ppg[9000:10_000] += rng.integers(-900, 900, 1000, np.int32)
    ppg[12_000:12_050] += 9000
    ppg[14_000:15_000] = np.maximum(ppg[14_000:15_000], 120_000)
    ppg[17_000:18_500] = 30 + rng.integers(-300, 300, 1500, np.int32)
    return wearer.channels, counts


def test_every_second_shows_the_check_that_its_reading_names():
    channels, counts = troubled_day()
    plain = list(Pipeline(channels, load_bundle(), CUFFS).push(counts))
    pipeline = Pipeline(channels, load_bundle(), CUFFS)
    for end_s, reading in enumerate(plain, 1):
        pipeline.explain(end_s)
        [result] = pipeline.process(
            {c.signal: counts[c.signal][(end_s - 1) * c.rate_hz : end_s * c.rate_hz] for c in channels}
        )
        failed = {row.name for row in Explanation("sim", channels, [result], result.workings).checks if not row.passed}
        assert result.reading == reading
        assert (reading.sbp_mmhg is None) == bool(failed) == (reading.refused_by in failed)
    expected = {"settling", "cuff_readings", "lead_off", "lost_samples", "flat", "jolt", "clipped", "activity"}
    assert expected <= {reading.refused_by for reading in plain}


@pytest.mark.parametrize(("model", "sittings"), [("tracker", 2), ("cnn-1d", 1)])
def test_the_moves_and_weights_add_up_to_the_pressure(model, sittings):
    wearer = SimulatedWearer(240)
    explanation, _ = explained(wearer.channels, wearer.between(0, 240_000), 230, model)
    said = explanation.as_json()
    cuffs = said["cuff_readings"]
    assert [cuff["t_s"] for cuff in cuffs] == [200, 20][:sittings]
    for i, name in enumerate(("sbp_mmhg", "dbp_mmhg")):
        mean_mmhg = sum(cuff["weight"][i] * (cuff[name] + cuff["move_mmhg"][i]) for cuff in cuffs)
        assert mean_mmhg == pytest.approx(said["reading"][name], abs=0.051)
    assert said["network_runs"] == 1
    assert said["network_inputs"].keys() == next(iter(load_bundle(model).networks.values())).inputs.keys()


def test_the_waves_are_those_of_the_last_ten_seconds():
    channels, counts = troubled_day()
    explanation, results = explained(channels, counts, 55)
    wave = explanation.as_json()["waves"]["ppg"]
    assert wave["raw_counts"] == [None if count == MISSING else count for count in counts[Signal.PPG][4500:5500]]
    assert (wave["start_s"], len(wave["filtered"])) == (45, 1250)
    assert 45 <= min(wave["beats_s"]) < max(wave["beats_s"]) < 55
    assert explanation.as_json()["reading"] == asdict(results[54].reading)


def test_the_command_gives_text_and_a_picture_and_the_summary_counts_refusals(tmp_path):
    record = write_record(tmp_path, 40)
    assert "cuff_readings 36 s, settling 4 s; see `sphygmo explain --at 40`" in sphygmo("estimate", record).stderr
    result = sphygmo("explain", record, "--at", 30, "--calibration", "120/80", "--plot", tmp_path / "one.png")
    assert result.returncode == 0, result.stderr
    assert all(words in result.stdout for words in ("sim at 30 s: 1", "beat_difference", "at most 30", "weight"))
    assert (tmp_path / "one.png").read_bytes().startswith(b"\x89PNG")
    assert_one_line(sphygmo("explain", record, "--at", 41), 2, "after the last reading", "40 s")


def test_a_recording_is_explained_as_it_was_shown():
    folder = SAMPLES / "recording-v2-tracker"
    shown = objects(sphygmo("estimate", folder, "--json"))[38]
    [said] = objects(sphygmo("explain", folder, "--at", shown["t_s"], "--json"))
    assert (said["reading"], math.ceil(said["t_s"])) == (shown, 39)
    assert all(check["passed"] and {"name", "value", "limit"} <= check.keys() for check in said["checks"])
