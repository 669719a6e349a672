"""The bench on devices that are not ours: programs, and stand-ins for boards on a pseudo-terminal and on loopback."""

import json
import os
import select
import shutil
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import pytest

from driving import COMMAND, ENVIRONMENT, SAMPLES, write_record
from port_server import PortServer
from sphygmo_edge import Calibration, InputError, Reading, Status
from sphygmo_host import run_bench
from sphygmo_host.bench.device_clock import DeviceClock
from sphygmo_host.bench.device_file import Device, load_device
from sphygmo_host.bench.device_lines import DeviceLines, NotUnderstood
from sphygmo_host.bench.faults import Fault, Habits, Kind, judge_fault
from sphygmo_host.bench.wires import PseudoTerminal

EXAMPLE = Path(__file__).parents[2] / "examples/firmware"
PATTERN = r"BP,(?P<t_ms>\d+),(?P<sbp_mmhg>[\d.]+),(?P<dbp_mmhg>[\d.]+)"
FIRMWARE = """
import sys, time
samples, cuff = 0, None
for line in sys.stdin:
    if line.startswith("CAL"):
        cuff = sbp, dbp = [float(word) for word in line.split()[2:]]
    elif (samples := samples + 1) % 125 == 0 and cuff:
        t = samples * 8
        {each_second}
{at_end}
"""
HOLD = 'print(f"BP,{t},{sbp},{dbp},OK")'


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return write_record(tmp_path_factory.mktemp("record"), 100)


def write_device(folder, each_second=HOLD, at_end="", **keys):
    """A firmware that repeats its calibration. Like most programs, it does not flush what it prints."""
    (folder / "firmware.py").write_text(FIRMWARE.format(each_second=each_second, at_end=at_end))
    keys = {
        "format_version": 1,
        "name": "mine",
        "command": [sys.executable, "-ES", "firmware.py"],
        "sensor": "text",
        "calibrate": "CAL {t_ms} {sbp_mmhg} {dbp_mmhg}\r\n",
        "reading": PATTERN,
        "quiet_s": 1,
    } | keys
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)
    (folder / "device.toml").write_text("".join(lines))
    return folder / "device.toml"


def properties(junit):
    return {one.get("name"): float(one.get("value")) for one in ElementTree.parse(junit).iter("property")}


def test_a_firmware_that_holds_its_calibration_scores_as_the_baseline(record, tmp_path, capsys):
    device = write_device(tmp_path, f'{HOLD}; t % 20000 or print("battery low")', at_end="time.sleep(600)")
    result = run_bench(record, device=device, junit=tmp_path / "j.xml")
    assert (result.passed, result.coverage, result.skill) == (True, 1, (0, 0))
    assert "3 of 63 lines were not understood; the first was `battery low`" in capsys.readouterr().out
    assert properties(tmp_path / "j.xml")["sbp_mae_mmhg"] == result.mae_mmhg[0]


def test_the_delay_is_that_from_a_sample_to_its_reading(record, tmp_path):
    late = write_device(tmp_path, 'print(f"BP,{t - 3000},{sbp},{dbp}")')
    assert 3 <= run_bench(record, device=late).delay_s < 3.5


@pytest.mark.parametrize(
    ("firmware", "cause"),
    [
        ({"each_second": "pass"}, "the device said nothing"),
        ({"each_second": 'print("SYS 120")'}, "the first was `SYS 120` (it does not match the pattern)"),
        ({"each_second": 'print("hello" if t < 50000 else "BP;1")'}, "and the last `BP;1`"),
        ({"each_second": 'print(f"BP,{t * 1000},120,80")'}, "and only 41 s had been played"),
        ({"each_second": 'print(f"BP,{t},0,0")'}, "gave no pressure"),
        ({"each_second": f'{HOLD}; t < 60000 or sys.exit("hard fault")'}, "ended with code 1: hard fault"),
        ({"each_second": f"{HOLD}; t < 60000 or sys.exit()"}, "after 60 "),
        ({"reset_command": ["sh", "-c", "echo no probe; exit 3"]}, "reset command ended with code 3: no probe"),
    ],
)
def test_a_broken_device_fails_with_its_cause_and_leaves_junit(record, tmp_path, firmware, cause):
    result = run_bench(record, device=write_device(tmp_path, **firmware), junit=tmp_path / "j.xml")
    assert cause in result.failures[0]
    assert cause in ElementTree.parse(tmp_path / "j.xml").find(".//failure").get("message")


def test_a_silent_device_is_not_credited_with_the_error_of_the_calibration_held(record, tmp_path):
    device, junit = write_device(tmp_path, "pass"), tmp_path / "j.xml"
    run_bench(record, device=device, max_mae_mmhg=99, min_skill=0, junit=junit)
    assert all(case.find("failure") is not None for case in ElementTree.parse(junit).iter("testcase"))
    assert not properties(junit).keys() & {"sbp_mae_mmhg", "sbp_skill"}


def test_a_device_that_takes_no_input_does_not_hang_the_bench(record, tmp_path, monkeypatch):
    monkeypatch.setattr("sphygmo_host.bench.player.ANSWER_S", 0.2)
    assert "took no input" in run_bench(record, device=write_device(tmp_path, command=["sleep", "600"])).failures[0]


def test_a_reused_folder_loses_only_the_last_runs_files_and_is_the_baseline_of_the_next(record, tmp_path):
    report, other = tmp_path / "report", write_record(tmp_path, 100, name="other")
    run_bench(other, device=write_device(tmp_path), report=report)
    (report / "mine.jsonl").write_text("{}")
    worse = write_device(tmp_path, 'print(f"BP,{t},{sbp - 3},{dbp}")')
    result = run_bench(record, device=worse, report=report, baseline=report / "scores.json", max_regression_mmhg=1)
    assert ["the MAE went from" in failure for failure in result.failures] == [True]
    assert {path.name for path in report.glob("*.jsonl")} == {"mine.jsonl", "sim.jsonl"}
    page = (report / "report.html").read_text()
    assert page.index("FAILED: 1 of") < page.index("<table") < page.index("median delay")


def test_a_record_with_only_cuff_readings_is_calibrated_and_checked_by_them(tmp_path):
    record, device = write_record(tmp_path, 100, names=("PLETH",)), write_device(tmp_path)
    (tmp_path / "sim.csv").write_text("t_s,sbp_mmhg,dbp_mmhg,role\n35,120,80,calibrate\n90,127,83,check\n")
    result = run_bench(record, device=device)
    assert (result.passed, result.coverage, result.mae_mmhg) == (True, 1, (7, 3))
    with pytest.raises(InputError, match="--every needs"):
        run_bench(record, device=device, every_min=5)


def test_a_closed_pipe_still_leaves_the_report(record, tmp_path):
    theirs, ours = os.pipe()
    os.close(theirs)
    words = ["bench", record, "--device", write_device(tmp_path), "--report", tmp_path]
    with closing(os.fdopen(ours)) as pipe:
        assert subprocess.run([*COMMAND, *words], stdout=pipe, stderr=pipe, env=ENVIRONMENT).returncode == 0
    assert (tmp_path / "report.html").exists()


def test_one_persons_records_count_once_and_training_on_them_is_told(tmp_path, capsys):
    records = [write_record(tmp_path, 60, name=name) for name in "ab"]
    (tmp_path / "index.csv").write_text("record,set,person,split\na,s,mimic2-1-008,train\nb,s,mimic2-1-008,train\n")
    says_model = 'print(f\'{{"model": "tracker", "t_ms": {t}, "sbp_mmhg": {sbp}, "dbp_mmhg": {dbp}}}\')'
    assert run_bench(*records, device=write_device(tmp_path, says_model, reading=None)).passed
    printed = capsys.readouterr().out
    assert "warning: tracker was trained on 1 of the people scored" in printed
    assert ": 1 person," in printed


def test_the_example_in_c_passes_every_fault_from_a_users_pytest(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "firmware")
    subprocess.run(["cc", "-O2", "-Wall", "-Werror", "-o", "firmware", "firmware.c"], cwd=folder, check=True)
    write_record(folder, 400)
    (folder / "test_it.py").write_text(
        "def test_faults(sphygmo_bench):\n    sphygmo_bench('sim', device='device.toml', faults='all')\n"
        "def test_too_strict(sphygmo_bench):\n    sphygmo_bench('sim', device='device.toml', min_skill=1)\n"
    )
    command = [sys.executable, "-m", "pytest", "-p", "sphygmo_host.pytest_plugin", "--junitxml", "j.xml"]
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert "1 failed, 1 passed" in ran.stdout, ran.stdout
    assert "::test_too_strict - Failed: sim: skill" in ran.stdout
    assert 'name="coverage"' in (folder / "j.xml").read_text()


class Board(threading.Thread):
    """The same firmware behind a UART. It notes when its bytes came, and prints only once it has been reset."""

    def __init__(self, read, write):
        super().__init__(daemon=True)
        self.read, self.write, self.arrivals, self.stop = read, write, [], threading.Event()
        self.start()

    def run(self):
        partial, samples, cuff = b"", None, None
        while not self.stop.wait(0.002):
            self.arrivals.append((time.monotonic(), len(data := self.read())))
            *lines, partial = (partial + data).split(b"\n")
            for line in lines:
                if line == b"RESET":
                    samples = 0
                elif line.startswith(b"CAL"):
                    cuff = line.split()[2:]
                elif (samples := samples + 1) % 125 == 0 and cuff:
                    self.write(b"BP,%d,%s,%s\r\n" % (8 * samples, *cuff))


def test_a_board_without_flow_control_is_played_no_faster_than_it_can_take(tmp_path):
    record, device = write_record(tmp_path, 60), write_device(tmp_path, reset="RESET\n", max_speed=30)
    with closing(PseudoTerminal()) as line:
        end = line.fileno()
        board = Board(
            lambda: os.read(end, 65536) if select.select([end], [], [], 0)[0] else b"", lambda data: os.write(end, data)
        )
        began_s = time.monotonic()
        result = run_bench(record, device=device, port=line.device)
        board.stop.set()
        board.join()
    assert (result.passed, result.coverage, result.skill) == (True, 1, (0, 0))
    busy_s = [at_s for at_s, count in board.arrivals if count]
    assert busy_s[-1] - began_s >= 60 / 30


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_board_on_another_computer(scheme, tmp_path):
    record, device = write_record(tmp_path, 60), write_device(tmp_path, reset="RESET\n", flow_control="line", quiet_s=5)
    with PortServer(scheme) as port, PortServer(scheme) as console:
        taken = [0, 0]

        def read():
            """Two connections keep no order between them, so the samples wait for the reset and the calibration."""
            keys, samples = console.received, port.received
            if keys.count(b"\n") < 2 or not keys.endswith(b"\n"):
                return b""
            data, taken[:] = keys[taken[0] :] + samples[taken[1] :], (len(keys), len(samples))
            return data

        board = Board(read, console.send)
        result = run_bench(record, device=device, port=port.url, console=console.url)
        board.stop.set()
    assert (result.passed, result.coverage, result.skill) == (True, 1, (0, 0))


def read(line, **keys):
    lines = DeviceLines(Device(name="d", sensor="text", **keys))
    [whole] = lines.split(line.encode() + b"\r\n")
    reading = lines.read(whole, heard_s=7)
    return reading and (reading.t_s, reading.sbp_mmhg, reading.dbp_mmhg, reading.status)


def test_lines_are_read_by_a_pattern_or_by_keys():
    assert read('{"status": "ok", "dbp_mmhg": 79, "sbp_mmhg": 121, "t_s": 1}') == (1, 121, 79, "ok")
    keys = {"t_ms": "ms", "sbp_mmhg": "bp.0", "dbp_mmhg": "bp.1", "status": "q"}
    assert read('\x1b[32mI (9) {"bp": ["121", 79], "ms": 1500, "q": 0}', reading=keys, ok=("0",)) == (
        1.5,
        121,
        79,
        "ok",
    )
    assert read('{"ms": 1500, "q": "Loose"}', reading=keys) == (1.5, None, None, "Loose")
    assert read('{"ms": 1500, "q": "IDLE"}', reading=keys, stale="idle") == (1.5, None, None, Status.STALE)
    untimed = r"(?P<sbp_mmhg>\S+)/(?P<dbp_mmhg>\S+)"
    assert read("121/79", reading=untimed) == (7, 121, 79, "ok")
    assert read("400/3", reading=untimed) == (7, 400, 3, "ok"), "a wild number is scored, not hidden"
    assert {read(none, reading=untimed)[1] for none in ("--/--", "-1/-1", "nan/nan", "0/0")} == {None}
    assert read("# boot", reading=untimed, ignore="^#") is None
    for line in ("inf/80", "high/low"):
        with pytest.raises(NotUnderstood):
            read(line, reading=untimed)
    for line in ('{"t_s": 1}', '{"sbp_mmhg": 121, "dbp_mmhg": 79}', '{"t_s": 1, "sbp_m', '{"a":' * 2000):
        with pytest.raises(NotUnderstood):
            read(line)


def test_a_device_that_counts_samples_is_judged_by_the_records_time():
    """It lost 4 s in the stall, and then took 12 s to come back, which by its own clock is only 8 s."""
    stall = Fault(Kind.STALL, 60)
    clock = DeviceClock([stall], keeps_time=False)
    heard = [(t_s, t_s + 0.1) for t_s in range(40, 61)] + [(t_s, t_s + 4.3) for t_s in range(72, 90)]
    placed = [clock.place(Reading(t_s=t_s, sbp_mmhg=120, status=Status.OK), heard_s) for t_s, heard_s in heard]
    outcome = judge_fault(stall, placed, clock.habits(marks_silence=False))
    assert (outcome.back_after_s, outcome.failure) == (12, "no pressure within 10 s of its end")
    assert clock.delay().median_s == 0.1
    talker = DeviceClock([stall], keeps_time=False)
    placed = [talker.place(Reading(t_s=t_s, sbp_mmhg=120, status=Status.OK), t_s + 0.1) for t_s in range(40, 90)]
    assert "silent sensor still gave" in judge_fault(stall, placed, talker.habits(marks_silence=False)).failure


def test_a_device_is_back_only_with_steady_pressures_at_its_own_pace():
    def back_after_s(times_s, period_s):
        readings = [Reading(t_s=t_s, sbp_mmhg=120, status=Status.OK) for t_s in times_s]
        return judge_fault(Fault(Kind.GARBAGE, 60), readings, Habits(period_s)).back_after_s

    assert (back_after_s([68, 80, 81, 82], 1), back_after_s([60, 70, 80], 10)) == (12, 2)


@pytest.mark.parametrize(
    ("keys", "flags", "cause"),
    [
        ({"reading": "BP,("}, {}, "reading is not a regular expression"),
        ({"reading": r"(?P<sbp_mmhg>\d+)"}, {}, "does not name dbp_mmhg"),
        ({"reading": r"(?P<sys>\d+)"}, {}, "names sys"),
        ({"calibrate": "CAL {sbp}"}, {}, "calibrate has {sbp}"),
        ({"calibrate": "CAL {sbp_mmhg:d}"}, {}, "wrong format"),
        ({"calibrate": r"CAL {sbp_mmhg}\n"}, {}, "double quotes"),
        ({"command": ["./absent"]}, {}, "cannot start ./absent in"),
        ({"command": None}, {}, "has no command"),
        ({"sensor": "polar-h10"}, {}, "into a pipe"),
        ({}, {"model": "cnn-1d"}, "--model does not reach"),
        ({}, {"seed": 3}, "--seed needs --faults"),
        ({}, {"console": "/dev/null"}, "needs both"),
    ],
)
def test_a_wrong_device_file_or_flag_is_refused_by_name(record, tmp_path, keys, flags, cause):
    with pytest.raises(InputError) as raised:
        run_bench(record, device=write_device(tmp_path, **keys), **flags)
    assert cause in str(raised.value)


def test_the_first_version_of_the_device_file_loads():
    device, _ = load_device(str(SAMPLES / "device-v1.toml"))
    assert device.calibration_text(Calibration(40, 120.6, 79)) == b"CAL 40000 121 79\r\n"
