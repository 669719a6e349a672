"""One record through a runtime, lined up with its arterial line."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from sphygmo_edge.channels import Channel, Signal
from sphygmo_edge.console.line_formats import plain_line
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG, Calibration
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.hardware import Sensor, load_sensor
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.pipeline import Options, Pipeline
from sphygmo_edge.reading import Reading, Status
from sphygmo_host.bench.encoders import TEXT_RATE_HZ, Encoder, make_encoder
from sphygmo_host.bench.faults import Fault, FaultOutcome, Kind, is_near, judge_fault, losses_last, schedule_faults
from sphygmo_host.bench.player import Player, playing
from sphygmo_host.bench.runtimes import attach_runtime, read_readings, start_runtime
from sphygmo_host.bench.sources import CuffedSource, PlayedSignals, as_sensed
from sphygmo_host.bench.spool import ReadingSpool
from sphygmo_host.bench.streamed_record import StreamedRecord
from sphygmo_host.bench.wires import PseudoTerminal, SerialWire, Wire
from sphygmo_train.data.reference import WINDOW_S, Floats, ideal_calibrations
from sphygmo_train.scoring.cuff_errors import with_cuff_errors
from sphygmo_train.scoring.scores import Windows, align_windows

_NEVER_EXPIRES_H = 1e6
_REPLAYED_BLOCK_MS = 60_000


@dataclass(frozen=True, kw_only=True)
class BenchPlan:
    """How to play a record, and to which runtime."""

    model: str
    sensor: str = "hub"
    firmware: str | None = None
    speed: float = 0
    every_min: float = 15
    simulated_cuff: bool = False
    cuff_sd_mmhg: tuple[float, float] = IDEAL_CUFF_SD_MMHG
    """The runtime is told of this error. Calibrations that come from the arterial line are also given it."""
    faults: Sequence[Kind] = ()
    seed: int = 0
    port: str | None = None
    """With `console`, the two serial ports of a board that runs by itself."""
    console: str | None = None
    console_baud: int = 115_200


@dataclass(frozen=True)
class Benched:
    model: str | None
    """The model that the runtime said it ran. A board may have another than the plan's."""
    windows: Windows
    outcomes: list[FaultOutcome]


def bench_record(record: StreamedRecord, plan: BenchPlan, readings_path: Path | None = None) -> Benched:
    """Play the record, print every tenth reading as it comes, and save them all if a path is given."""
    calibrations = _calibrations(record, plan.every_min, plan.cuff_sd_mmhg)
    faults = schedule_faults(plan.faults, record.duration_s, plan.seed)
    sensor = load_sensor(plan.sensor)
    if sensor.protocol != "hub":
        faults = losses_last(faults)
    playback = record.play()
    source: PlayedSignals = playback
    if plan.simulated_cuff:
        source, calibrations = CuffedSource(playback, playback.arterial_mmhg), []
    encoder = _encoder(sensor, source.channels, plan.firmware)

    wire = plan.port or ("a pseudo-terminal" if sensor.is_serial else "a stand-in for Bluetooth")
    cuffed = ", with a simulated cuff" if plan.simulated_cuff else ""
    print(f"{record.name}: {record.duration_s} s as {plan.sensor} over {wire}{cuffed}")
    model, near_faults = None, []
    with closing(ReadingSpool()) as fresh:
        for reading in play_source(as_sensed(source, encoder.channels), encoder, plan, tuple(calibrations), faults):
            if any(is_near(fault, reading) for fault in faults):
                near_faults.append(reading)
            if reading.status == Status.STALE:
                continue
            fresh.add(replace(reading, time=None))  # The runtime's clock says when it was played, not recorded.
            model = model or reading.model
            _print_progress(reading, record.truth_mmhg)
            if (cuff := reading.cuff) is not None and cuff.sbp_mmhg is not None and cuff.dbp_mmhg is not None:
                calibrations.append(Calibration(reading.t_s, cuff.sbp_mmhg, cuff.dbp_mmhg))
        if readings_path is not None:
            fresh.save(readings_path)
        windows = align_windows(record.truth_mmhg, calibrations, fresh)
    if not len(windows):
        raise Refusal(f"record {record.name} cannot be scored: the simulated cuff gave no calibration in time")
    return Benched(model, windows, [judge_fault(fault, near_faults) for fault in faults])


def replay_with_real_cuff(record: StreamedRecord, bundle: Bundle, every_min: float) -> Windows:
    """The record once more, with a real cuff's errors. It goes straight into the pipeline, which is quicker."""
    calibrations, playback = _calibrations(record, every_min, REAL_CUFF_SD_MMHG), record.play()
    options = Options(expiry_s=_NEVER_EXPIRES_H * 3600, cuff_sd_mmhg=REAL_CUFF_SD_MMHG)
    pipeline = Pipeline(record.channels, bundle, calibrations, options)
    starts_ms = range(0, record.duration_s * 1000, _REPLAYED_BLOCK_MS)
    blocks = (playback.between(start_ms, start_ms + _REPLAYED_BLOCK_MS) for start_ms in starts_ms)
    return align_windows(record.truth_mmhg, calibrations, (one for block in blocks for one in pipeline.push(block)))


def _calibrations(record: StreamedRecord, every_min: float, cuff_sd_mmhg: tuple[float, float]) -> list[Calibration]:
    ideal = ideal_calibrations(record.truth_mmhg, every_min)
    if not len(align_windows(record.truth_mmhg, ideal, [])):
        raise InputError(f"record {record.name} has too little believable arterial pressure to calibrate and score")
    return with_cuff_errors(ideal, cuff_sd_mmhg, record.name)


def _print_progress(reading: Reading, truth_mmhg: Floats) -> None:
    if (cuff := reading.cuff) is not None:
        print(f"simulated cuff: {cuff.reason or f'{cuff.sbp_mmhg:.0f}/{cuff.dbp_mmhg:.0f} mmHg'}")
    if round(reading.t_s) % WINDOW_S == 0:
        sbp_mmhg, dbp_mmhg = truth_mmhg[min(int(reading.t_s // WINDOW_S), len(truth_mmhg) - 1)]
        arterial = f"{sbp_mmhg:.0f}/{dbp_mmhg:.0f}".replace("nan", "--")
        print(f"arterial {arterial:<7} | {plain_line(reading).rstrip()}", flush=True)


def _encoder(sensor: Sensor, channels: Sequence[Channel], firmware: str | None) -> Encoder:
    if sensor.protocol != "polar":
        return make_encoder(sensor, channels, firmware)
    from sphygmo_host.bench.polar import PolarEncoder

    return PolarEncoder(sensor.signals, channels)


def _open_wire(sensor: Sensor, port: str | None) -> tuple[Wire, dict[str, str]]:
    """The wire, and the environment variables with which a runtime finds it."""
    if sensor.protocol != "polar":
        return PseudoTerminal() if port is None else SerialWire(port, sensor.baud), {}
    from sphygmo_host.bench.polar import BandWire

    band = BandWire(has_ppg=Signal.PPG in sensor.signals)
    return band, band.environment


def play_source(
    source: PlayedSignals,
    encoder: Encoder,
    plan: BenchPlan,
    calibrations: Sequence[Calibration],
    faults: Sequence[Fault] = (),
) -> Iterator[Reading]:
    """Send the source's bytes to a runtime, and give the readings that it prints."""
    sensor = load_sensor(plan.sensor)
    options = ["--sensor", plan.sensor, "--model", plan.model, "--cuff-every", str(plan.every_min)]
    options += ["--expire", str(_NEVER_EXPIRES_H), "--cuff-sd", "{:g},{:g}".format(*plan.cuff_sd_mmhg)]
    if plan.speed != 1:
        # The runtime can measure a rate by its clock only when the record plays in real time.
        options += ["--trust-rate", *(("--rate", str(TEXT_RATE_HZ)) if sensor.protocol == "text" else ())]
    wire, environment = _open_wire(sensor, plan.port)
    with closing(wire):
        player = Player(wire, source, encoder, plan.speed, faults, plan.seed)
        player.says_goodbye = plan.console is None
        runtime = (
            start_runtime(wire.device, options, calibrations, environment)
            if plan.console is None
            else attach_runtime(plan.console, plan.console_baud, calibrations)
        )
        with runtime as output, playing(player):
            yield from read_readings(output, player)
