"""One record through a runtime, lined up with its arterial line."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from sphygmo_edge.calibration import Calibration
from sphygmo_edge.console.line_formats import plain_line
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.hardware import load_sensor
from sphygmo_edge.reading import Reading, Status
from sphygmo_host.bench.encoders import TEXT_RATE_HZ, make_encoder
from sphygmo_host.bench.faults import Fault, Kind, Outcome, judge_fault, losses_last, schedule_faults
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.runtimes import attach_runtime, read_readings, start_runtime
from sphygmo_host.bench.sources import CuffedSource, Source, as_sensed
from sphygmo_host.bench.wires import PseudoTerminal, SerialWire
from sphygmo_train.data.records import Record
from sphygmo_train.data.reference import WINDOW_S, ideal_calibrations, reference_windows
from sphygmo_train.scoring.scores import Windows, align_windows


@dataclass(frozen=True, kw_only=True)
class Plan:
    model: str
    sensor: str = "hub"
    firmware: str | None = None
    speed: float = 0
    every_min: float = 15
    simulated_cuff: bool = False
    faults: Sequence[Kind] = ()
    seed: int = 0
    port: str | None = None
    """With `console`, the two serial ports of a board that runs by itself."""
    console: str | None = None
    console_baud: int = 115_200


@dataclass(frozen=True)
class Benched:
    readings: list[Reading]
    windows: Windows
    outcomes: list[Outcome]


def bench_record(record: Record, plan: Plan) -> Benched:
    """Prints every tenth reading as it comes."""
    line = record.require_arterial("the bench")
    truth_mmhg = reference_windows(line)
    calibrations = ideal_calibrations(truth_mmhg, plan.every_min)
    if not len(align_windows(truth_mmhg, calibrations, [])):
        raise InputError(f"record {record.name} has too little believable arterial pressure to calibrate and score")
    faults = schedule_faults(plan.faults, record.duration_s, plan.seed)
    sensor = load_sensor(plan.sensor)
    if sensor.protocol != "hub":
        faults = losses_last(faults)
    source: Source = as_sensed(record, make_encoder(sensor, record.channels, plan.firmware).channels)
    if plan.simulated_cuff:
        times_s, known_mmhg = np.arange(len(line.pressure_mmhg)) / line.rate_hz, np.nan_to_num(line.pressure_mmhg)
        source, calibrations = CuffedSource(source, lambda t_s: np.interp(t_s, times_s, known_mmhg)), []

    print(
        f"{record.name}: {record.duration_s} s as {plan.sensor} over "
        f"{plan.port or 'a pseudo-terminal'}{', with a simulated cuff' * plan.simulated_cuff}"
    )
    readings = []
    for reading in play_source(source, plan, tuple(calibrations), faults):
        readings.append(reading)
        if (cuff := reading.cuff) is not None:
            print(f"simulated cuff: {cuff.reason or f'{cuff.sbp_mmhg:.0f}/{cuff.dbp_mmhg:.0f} mmHg'}")
            if cuff.sbp_mmhg is not None and cuff.dbp_mmhg is not None:
                calibrations.append(Calibration(reading.t_s, cuff.sbp_mmhg, cuff.dbp_mmhg))
        if round(reading.t_s) % WINDOW_S == 0 and reading.status != Status.STALE:
            sbp_mmhg, dbp_mmhg = truth_mmhg[min(int(reading.t_s // WINDOW_S), len(truth_mmhg) - 1)]
            arterial = f"{sbp_mmhg:.0f}/{dbp_mmhg:.0f}".replace("nan", "--")
            print(f"{plain_line(reading).rstrip():<62} arterial {arterial}", flush=True)
    if not len(windows := align_windows(truth_mmhg, calibrations, readings)):
        raise Refusal(f"record {record.name} cannot be scored: the simulated cuff gave no calibration in time")
    fresh = [reading for reading in readings if reading.status != Status.STALE]
    return Benched(fresh, windows, [judge_fault(fault, readings) for fault in faults])


def play_source(
    source: Source, plan: Plan, calibrations: Sequence[Calibration], faults: Sequence[Fault] = ()
) -> Iterator[Reading]:
    sensor = load_sensor(plan.sensor)
    options = ["--sensor", plan.sensor, "--model", plan.model, "--cuff-every", str(plan.every_min), "--expire", "1e6"]
    # Faster than real time, the runtime cannot measure a rate by its clock.
    options += ["--rate", str(TEXT_RATE_HZ)] if sensor.protocol == "text" and plan.speed != 1 else []
    with closing(PseudoTerminal() if plan.port is None else SerialWire(plan.port, sensor.baud)) as wire:
        player = Player(
            wire, source, make_encoder(sensor, source.channels, plan.firmware), plan.speed, faults, plan.seed
        )
        player.says_goodbye = plan.console is None
        runtime = (
            start_runtime(wire.device, options, calibrations)
            if plan.console is None
            else attach_runtime(plan.console, plan.console_baud, calibrations)
        )
        with runtime as output, playing(player):
            yield from read_readings(output, player)
