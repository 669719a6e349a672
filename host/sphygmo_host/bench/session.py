"""One record through a device, lined up with its reference."""

import json
import math
import select
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from sphygmo_edge.channels import Signal
from sphygmo_edge.console.line_formats import json_line, plain_line
from sphygmo_edge.cuff_reading import REAL_CUFF_SD_MMHG, Calibration
from sphygmo_edge.errors import Refusal
from sphygmo_edge.hardware import Sensor
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.logs.calibrations import format_calibrations
from sphygmo_edge.pipeline import Options
from sphygmo_edge.reading import Reading, Status
from sphygmo_host.bench.connection import Connection, listen, open_ports, run_reset_command, start_program
from sphygmo_host.bench.device_clock import Delay, DeviceClock
from sphygmo_host.bench.device_file import fill
from sphygmo_host.bench.device_lines import DeviceLines
from sphygmo_host.bench.encoders import TEXT_RATE_HZ, make_encoder
from sphygmo_host.bench.faults import Fault, FaultOutcome, is_near, judge_fault, losses_last, schedule_faults
from sphygmo_host.bench.plan import BenchPlan
from sphygmo_host.bench.playback import Playback
from sphygmo_host.bench.player import Pacing, Player, playing
from sphygmo_host.bench.records import BenchRecord
from sphygmo_host.bench.sources import CuffedSource, PlayedSignals, as_sensed
from sphygmo_host.bench.wires import PseudoTerminal, Wire
from sphygmo_train.data.reference import WINDOW_S, Floats
from sphygmo_train.scoring.cuff_errors import calibrations_for
from sphygmo_train.scoring.replay import replay_file
from sphygmo_train.scoring.windows import Windows, line_up

_TYPING_S = 0.02
Say = Callable[[str], None]


@dataclass(frozen=True)
class Benched:
    model: str | None
    """The model that the device said it ran."""
    windows: Windows
    outcomes: list[FaultOutcome]
    lines: DeviceLines
    delay: Delay | None
    failure: str | None
    """Why the record was not played to its end, or cannot be scored."""


def bench_record(record: BenchRecord, plan: BenchPlan, readings_path: Path, say: Say) -> Benched:
    """Play the record, and `say` a reading of each window as it comes. They are too many to hold, so go to a file."""
    reference = record.reference
    calibrations = calibrations_for(reference, plan.every_min, plan.cuff_sd_mmhg)
    faults = schedule_faults(plan.faults, reference.duration_s, plan.seed)
    if not plan.sensor.counts_losses:
        faults = losses_last(faults)
    playback = Playback(record.file, reference.duration_s)
    source: PlayedSignals = playback
    if plan.simulated_cuff:
        source, calibrations = CuffedSource(playback, playback.arterial_mmhg), []
    say(f"{record.name}: {reference.duration_s} s as {plan.sensor.name} {_route(plan)}")

    lines = DeviceLines(plan.device)
    # The hub numbers its samples and a band stamps them, so a device that truly speaks to either loses no time.
    stamped = plan.sensor.traits.numbers_samples or not plan.sensor.is_serial
    clock = DeviceClock(faults, keeps_time=plan.device.commands_hub and stamped)
    model, near_faults, failure, progress = None, [], None, _Progress(reference.windows_mmhg, say)
    refusals: list[str] = []
    with readings_path.open("w") as saved:
        try:
            for reading in _play(source, plan, tuple(calibrations), faults, lines, clock):
                if any(is_near(fault, reading) for fault in faults):
                    near_faults.append(reading)
                if reading.status == Status.STALE:
                    continue
                saved.write(json_line(replace(reading, time=None)))  # Its clock says when it was played, not recorded.
                model = model or reading.model
                progress.show(reading)
                if plan.simulated_cuff and (cuff := reading.cuff) and cuff.sbp_mmhg and cuff.dbp_mmhg:
                    calibrations.append(Calibration(reading.t_s, cuff.sbp_mmhg, cuff.dbp_mmhg))
                elif reading.cuff and reading.cuff.reason:
                    refusals.append(reading.cuff.reason)
        except Refusal as error:
            failure = str(error)
    with readings_path.open() as saved:
        readings = (Reading(**json.loads(line)) for line in saved)
        windows = line_up(reference, calibrations, readings, plan.cuff_sd_mmhg)
    if not len(windows):
        why = f"; the last sweep that was refused had this reason: {refusals[-1]}" if refusals else ""
        failure = failure or f"it cannot be scored: the simulated cuff gave no calibration in time{why}"
    habits = clock.habits(marks_silence=plan.device.stale is not None)
    outcomes = [judge_fault(fault, near_faults, habits) for fault in faults]
    return Benched(model, windows, outcomes, lines, clock.delay(), failure)


def replay_with_real_cuff(record: BenchRecord, bundle: Bundle, every_min: float) -> Windows:
    """The record once more, with a real cuff's errors. It goes straight into the pipeline, which is quicker."""
    calibrations = calibrations_for(record.reference, every_min, REAL_CUFF_SD_MMHG)
    options = Options(expiry_s=math.inf, cuff_sd_mmhg=REAL_CUFF_SD_MMHG)
    return line_up(record.reference, calibrations, replay_file(record.file, bundle, calibrations, options))


def _route(plan: BenchPlan) -> str:
    line = "a pseudo-terminal" if plan.sensor.is_serial else "a stand-in for Bluetooth"
    words = f"to {plan.device.name} over {plan.port or (line if plan.device.takes('port') else 'standard input')}"
    if plan.flow_control == "none":
        words += ", which has no flow control, " + (
            "in real time" if plan.speed == 1 else f"at {plan.speed:g} times real time"
        )
    return words + ", with a simulated cuff" * plan.simulated_cuff


class _Progress:
    """Shows the first reading of each window beside the true pressure."""

    def __init__(self, truth_mmhg: Floats, say: Say) -> None:
        self._truth_mmhg, self._say, self._window = truth_mmhg, say, 0

    def show(self, reading: Reading) -> None:
        if (cuff := reading.cuff) is not None:
            self._say(f"simulated cuff: {cuff.reason or f'{cuff.sbp_mmhg:.0f}/{cuff.dbp_mmhg:.0f} mmHg'}")
        if (window := round(reading.t_s) // WINDOW_S) > self._window:
            self._window = window
            sbp_mmhg, dbp_mmhg = self._truth_mmhg[min(window, len(self._truth_mmhg) - 1)]
            truth = f"{sbp_mmhg:.0f}/{dbp_mmhg:.0f}".replace("nan", "--")
            self._say(f"reference {truth:<7} | {plain_line(reading).rstrip()}")


def _play(
    source: PlayedSignals,
    plan: BenchPlan,
    calibrations: Sequence[Calibration],
    faults: Sequence[Fault],
    lines: DeviceLines,
    clock: DeviceClock,
) -> Iterator[Reading]:
    """Send the source's bytes to the device, and give the readings that it prints."""
    device = plan.device
    encoder = make_encoder(plan.sensor, source.channels, device.firmware)
    with _connect(plan, calibrations) as connection:

        def is_busy() -> bool:
            wire = connection.wire
            unread = isinstance(wire, PseudoTerminal) and wire.has_unread_bytes()
            return not plan.speed and (unread or bool(select.select([connection.output], [], [], 0)[0]))

        pacing = Pacing(plan.flow_control, device.commands_hub, is_busy)
        sensed = as_sensed(source, encoder.channels, narrow=plan.sensor.framing is not None)
        player = Player(connection.wire, sensed, encoder, plan.speed, faults, plan.seed, pacing)
        player.says_goodbye = plan.port is None and device.commands_hub
        player.send(device.reset.encode(), connection.console)
        time.sleep(device.boot_s)
        for calibration in calibrations if device.calibrate else ():
            if device.calibrate_ahead:
                time.sleep(_TYPING_S)
                player.send(device.calibration_text(calibration), connection.console)
            else:
                player.send_at(calibration.t_s, device.calibration_text(calibration), connection.console)
        with playing(player):
            yield from listen(connection, device, player, lines, clock)


@contextmanager
def _connect(plan: BenchPlan, calibrations: Sequence[Calibration]) -> Iterator[Connection]:
    device = plan.device
    if device.reset_command:
        run_reset_command(device.reset_command, plan.folder)
    with ExitStack() as stack:
        if plan.port is not None:
            baud = device.baud or plan.sensor.baud
            yield stack.enter_context(open_ports(plan.port, baud, plan.console, device.console_baud))
            return
        wire, environment = _open_wire(plan.sensor) if device.takes("port") else (None, {})
        if wire is not None:
            stack.callback(wire.close)
        calibrations_path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "calibrations.csv"
        calibrations_path.write_text(format_calibrations(calibrations))
        command = _command(plan, wire.device if wire else None, calibrations_path)
        yield stack.enter_context(start_program(command, plan.folder, wire, environment))


def _command(plan: BenchPlan, port: str | None, calibrations_path: Path) -> list[str]:
    values = {
        "python": sys.executable,
        "port": port,
        "calibrations": calibrations_path,
        "sensor": plan.device.sensor,
        "model": plan.model,
        "every_min": plan.every_min if plan.simulated_cuff else 0,  # Without a cuff, there are no sweeps to time.
        "cuff_sd": "{:g},{:g}".format(*plan.cuff_sd_mmhg),
    }
    # `sphygmo run` can measure a rate by its clock only when the record plays in real time.
    rate = [] if plan.sensor.traits.states_rate else ["--rate", str(TEXT_RATE_HZ)]
    rate_flags = [] if plan.speed == 1 or not plan.sensor.is_serial else ["--trust-rate", *rate]
    return [
        filled
        for word in plan.device.command
        for filled in (rate_flags if word == "{rate_flags}" else [fill(word, values)])
    ]


def _open_wire(sensor: Sensor) -> tuple[Wire, dict[str, str]]:
    """The wire, and the environment variables with which a program finds it."""
    if sensor.is_serial:
        return PseudoTerminal(), {}
    from sphygmo_host.bench.polar import BandWire

    band = BandWire(has_ppg=Signal.PPG in sensor.signals)
    return band, band.environment
