"""Standard input as the sensor."""

from collections import Counter

import pytest

from driving import objects, patient_counts, sphygmo
from patient import SimulatedPatient
from sphygmo_edge import InputError, Signal
from sphygmo_edge.hardware import load_board, load_sensor
from sphygmo_edge.logs.roles import Hints
from sphygmo_edge.sensors.opening import open_source
from sphygmo_host.bench.encoders import make_encoder


def captured(sensor, seconds, path):
    encoder = make_encoder(load_sensor(sensor), SimulatedPatient(1).channels)
    patient = SimulatedPatient(seconds, encoder.channels)
    path.write_bytes(b"".join(encoder.encode(t, patient.between(t, t + 200)) for t in range(0, seconds * 1000, 200)))
    return path


def read_all(path, sensor=None, hints=None):
    with path.open("rb") as file:
        source = open_source(sensor and load_sensor(sensor), "-", load_board("computer"), hints=hints)
        source._descriptor, counts = file.fileno(), Counter()
        while not source.stream.ended:
            for signal, block in source.poll():
                counts[signal] += len(block)
    return source.stream, counts


@pytest.mark.parametrize("sensor", ["hub", "healthypi4", "healthypi5", "max86150", "text"])
def test_every_format_is_recognised_and_read_to_its_end_at_its_stated_rate(sensor, tmp_path):
    hints = Hints(rate_hz=125 if sensor == "text" else None)
    stream, counts = read_all(captured(sensor, 10, tmp_path / "bytes"), hints=hints)
    assert counts == {channel.signal: 10 * channel.rate_hz for channel in stream.channels}
    assert not stream.takes_commands, "there is no way back to a hub, so its cuff must not be asked for"


def test_a_rate_is_refused_for_a_stream_that_turns_out_to_state_its_own(tmp_path):
    with pytest.raises(InputError, match="--rate does not apply: sensor hub"):
        read_all(captured("hub", 10, tmp_path / "bytes"), hints=Hints(rate_hz=125))


@pytest.mark.parametrize(
    ("content", "words"), [(b"", "no bytes arrived"), (bytes(range(256)), "not as any known sensor")]
)
def test_an_input_without_samples_says_why(content, words, tmp_path):
    (tmp_path / "bytes").write_bytes(content)
    assert words in read_all(tmp_path / "bytes")[0].problem


def test_run_reads_a_pipe_faster_than_real_time_and_exits_at_its_end():
    lines = "".join(f"{count}\n" for count in patient_counts(40, 100)[1][Signal.PPG])
    words = ("run", "--port", "-", "--calibration", "120/80", "--no-store", "--json")
    readings = objects(sphygmo(*words, "--rate", "100", input=lines, stdin=None))
    assert (readings[-1]["t_s"], readings[-1]["status"]) == (pytest.approx(40, abs=1.1), "ok")
    assert readings[-1]["pulse_bpm"] == pytest.approx(69, abs=3)
    refused = sphygmo(*words, input=lines, stdin=None)  # On a slow computer, an alarm has time to say it first.
    assert refused.returncode == 2 and all("give --rate" in line for line in refused.stderr.splitlines() or [""])
