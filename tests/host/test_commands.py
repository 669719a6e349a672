import json
import os
import shutil
import subprocess
import sys

import click
import pytest
import serial

from driving import assert_one_line, objects, sphygmo, write_record
from made_logs import command as in_process
from sphygmo_edge.inference.bundle import SHIPPED_FOLDER
from sphygmo_edge.logs.calibrations import format_calibrations
from sphygmo_host import cli
from sphygmo_train.data.records import load_record
from sphygmo_train.data.reference import ideal_calibrations, reference_windows


def without_modules(modules, *words):
    """Run the command as if these were not installed."""
    code = f"import sys; sys.modules.update(dict.fromkeys({modules})); from sphygmo_host.cli import main; main()"
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)


def assert_bench_equals_estimate(record, model, folder):
    result = sphygmo("bench", record, "--model", model, "--report", folder / "report")
    assert result.returncode == 0, result.stderr
    assert "calibration held" in result.stdout
    calibrations = ideal_calibrations(reference_windows(load_record(record).arterial), 15)
    (folder / "c.csv").write_text(format_calibrations(calibrations))
    direct = in_process(
        "estimate", record, "--model", model, "--calibrations", folder / "c.csv", "--cuff-sd", "0,0", "--json"
    )
    live = map(json.loads, (folder / "report" / f"{record.name}.jsonl").read_text().splitlines())
    # Only the bench's device has a wall clock.
    assert objects(direct) == [reading | {"time": None} for reading in live]
    assert json.loads((folder / "report" / "scores.json").read_text())["score"]["coverage"] >= 0.9


def test_the_bench_and_estimate_agree_bit_for_bit(tmp_path):
    assert_bench_equals_estimate(write_record(tmp_path, 70), "nnoe-both", tmp_path)


@pytest.mark.parametrize("record", ["bidmc/bidmc09", "mimic4/83404654_0006"])
def test_the_bench_and_estimate_agree_on_real_records(data, record, tmp_path):
    assert_bench_equals_estimate(data / record, "tracker", tmp_path)


def test_cutting_a_record_short_changes_no_earlier_reading(data, tmp_path):
    shutil.copy(data / "bidmc/bidmc09.dat", tmp_path)
    (tmp_path / "bidmc09.hea").write_text((data / "bidmc/bidmc09.hea").read_text().replace("60001", "12345"))
    words = ("--model", "nnoe-both", "--calibration", "120/60", "--json")
    whole, cut = (objects(in_process("estimate", folder / "bidmc09", *words)) for folder in (data / "bidmc", tmp_path))
    assert cut == whole[:98]
    assert cut[-1]["status"] == "ok"


@pytest.mark.parametrize("command", ["bench", "estimate"])
def test_bad_records_and_bundles(tmp_path, command):
    assert_one_line(in_process(command, tmp_path / "absent"), 2, "absent.hea does not exist")
    record = write_record(tmp_path, 60, names=("PLETH", "ABP"))
    assert_one_line(in_process(command, record, "--model", "nnoe-ecg"), 2, "no ECG", "nnoe-ecg")
    shutil.copytree(SHIPPED_FOLDER / "nnoe-ppg", tmp_path / "bundle")
    next((tmp_path / "bundle").glob("*.tflite")).write_bytes(b"")
    assert_one_line(in_process(command, record, "--model", tmp_path / "bundle"), 2, "damaged")
    record.with_suffix(".dat").write_bytes(b"no")
    assert_one_line(in_process(command, record), 2, "damaged or cut short")


def test_the_bench_needs_an_arterial_line(tmp_path):
    assert_one_line(in_process("bench", write_record(tmp_path, 60, names=("PLETH",))), 2, "no arterial pressure")


def test_absent_and_busy_ports(tmp_path):
    assert_one_line(sphygmo("run", "--sensor", "hub", "--port", tmp_path / "tty"), 2, "does not exist")
    ours, theirs = os.openpty()
    with serial.Serial(os.ttyname(theirs), exclusive=True):
        assert_one_line(sphygmo("run", "--sensor", "hub", "--port", os.ttyname(theirs)), 2, "busy")
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["demo", "--speed", "nan"], "not a number"),
        (["demo", "--model", "nope"], "nnoe-ppg"),
        (["run"], "--port"),
        (["run", "--port", "x", "--calibration", "80/120"], "systolic"),
        (["run", "--board", "nope"], "pi-4"),
        (["nope"], "No such command"),
    ],
)
def test_bad_usage(words, cause):
    assert_one_line(in_process(*words), 2, cause)


def test_a_missing_extra_names_its_install_command():
    assert_one_line(without_modules(["wfdb"], "bench", "x"), 2, 'pip install ".[host]"')
    assert_one_line(without_modules(["tensorflow"], "quantize", "x"), 2, 'pip install ".[train]"')


def test_listings():
    assert len(objects(sphygmo("models", "--json"))) == 11
    names = {board["name"] for board in objects(sphygmo("boards", "--json"))}
    assert {"computer", "pi-zero-2w", "coral-dev", "hub", "healthypi4", "healthypi5", "max86150", "text"} <= names
    assert all(words in sphygmo("models", "tracker").stdout for words in ("CC BY-NC-SA", "Accuracy", "Not a medical"))


def test_every_commands_help_has_an_example():
    def helps(group):
        for name in group.list_commands(None):
            command = group.get_command(None, name)
            yield command.help
            yield from helps(command) if isinstance(command, click.Group) else ()

    found = list(helps(cli.sphygmo))
    assert len(found) >= 18
    assert all("Example: sphygmo " in text for text in found)
