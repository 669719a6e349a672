"""How a run of the bench is set up, from a device file and the user's flags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sphygmo_boards import SENSORS_FOLDER
from sphygmo_edge.cuff_reading import IDEAL_CUFF_SD_MMHG, REAL_CUFF_SD_MMHG, checked_cuff_sd
from sphygmo_edge.errors import InputError
from sphygmo_edge.estimators.kinds import start_estimator
from sphygmo_edge.hardware import Sensor, definition_path, load_sensor
from sphygmo_edge.inference.bundle import DEFAULT_MODEL, Bundle, load_bundle
from sphygmo_host.bench.device_file import OUR_BOARD, OUR_RUNTIME, Device, FlowControl, load_device
from sphygmo_host.bench.faults import Kind, parse_kinds
from sphygmo_host.extras import require_extra

DEFAULT_EVERY_MIN = 15.0


@dataclass(frozen=True, kw_only=True)
class BenchFlags:
    """What the user asked for. The names are those of the command's flags, and `None` leaves it to the device file."""

    device: str | None = None
    model: str | None = None
    sensor: str | None = None
    firmware: str | None = None
    port: str | None = None
    console: str | None = None
    console_baud: int | None = None
    speed: float = 0
    every: float | None = None
    cuff: bool = False
    cuff_sd: tuple[float, float] | None = None
    faults: str | None = None
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class BenchPlan:
    """How to play a record, and to which device."""

    device: Device
    """With the flags' choices in place of the file's. It has no command if it is reached through ports."""
    folder: Path | None
    """Where the user's device file is, and so where its commands run."""
    sensor: Sensor
    model: str
    bundle: Bundle | None
    """The model that the bench has the device run. A board or a foreign firmware has its own."""
    port: str | None
    console: str | None
    flow_control: FlowControl
    speed: float
    every_min: float
    simulated_cuff: bool
    has_cuff_readings: bool
    cuff_sd_mmhg: tuple[float, float]
    """The error of the cuff. Calibrations that are drawn from a continuous reference are given it."""
    scores_both_cuffs: bool
    faults: Sequence[Kind]
    seed: int


def make_plan(flags: BenchFlags, has_cuff_readings: bool = False) -> BenchPlan:
    """Records that have real cuff readings are calibrated by those, and not from a continuous reference."""
    every_min = DEFAULT_EVERY_MIN if flags.every is None else flags.every
    if has_cuff_readings and flags.every is not None:
        raise InputError(
            "--every needs a continuous reference; these records are calibrated by their own cuff readings"
        )
    if not (0 <= flags.speed < math.inf and 0.5 <= every_min < math.inf and flags.seed >= 0):
        raise InputError("the speed and the seed must be at least 0, and calibrations at least 0.5 min apart")
    if flags.seed and not flags.faults:
        raise InputError("--seed needs --faults")
    if flags.console_baud is not None and flags.console in (None, flags.port):
        raise InputError("--console-baud needs --console, on a port of its own")
    has_ports = flags.port is not None or flags.console is not None
    device, folder = load_device(flags.device or (OUR_BOARD if has_ports else OUR_RUNTIME))
    device = replace(
        device,
        command=() if has_ports else device.command,
        sensor=_place(flags.sensor, None) if flags.sensor else _place(device.sensor, folder),
        firmware=flags.firmware or (None if flags.sensor else device.firmware),
        console_baud=flags.console_baud or device.console_baud,
    )
    sensor = load_sensor(device.sensor)
    console = None if flags.console == flags.port else flags.console
    _check_sensor(device, sensor, flags)
    _check_ports(device, sensor, flags, console)
    if flags.model is not None and folder is not None and not device.takes("model"):
        raise InputError(f"--model does not reach {device.name}, which has no {{model}} in its command")
    model = flags.model or DEFAULT_MODEL
    start_estimator(bundle := load_bundle(model))
    flow_control = device.flow_control or ("none" if has_ports else "line")
    unasked_cuff_sd_mmhg = REAL_CUFF_SD_MMHG if flags.cuff or has_cuff_readings else IDEAL_CUFF_SD_MMHG
    return BenchPlan(
        device=device,
        folder=folder,
        sensor=sensor,
        model=model if model == bundle.manifest.name and not Path(model).exists() else str(Path(model).absolute()),
        bundle=bundle if folder is None or device.takes("model") else None,
        port=flags.port,
        console=console,
        flow_control=flow_control,
        speed=flags.speed or (device.max_speed if flow_control == "none" else 0),
        every_min=every_min,
        simulated_cuff=flags.cuff,
        has_cuff_readings=has_cuff_readings,
        cuff_sd_mmhg=unasked_cuff_sd_mmhg if flags.cuff_sd is None else checked_cuff_sd(flags.cuff_sd),
        # The second score comes from a replay into our own pipeline, so it is true only of a plain run of that.
        scores_both_cuffs=not (folder or has_ports or flags.faults or flags.cuff_sd or any(unasked_cuff_sd_mmhg)),
        faults=parse_kinds(flags.faults) if flags.faults else (),
        seed=flags.seed,
    )


def _place(sensor: str, folder: Path | None) -> str:
    """A shipped sensor's name as it is, or the whole path of the user's file."""
    path = definition_path(SENSORS_FOLDER, sensor)
    return sensor if path.parent == SENSORS_FOLDER else str((folder or Path.cwd()) / path)


def _check_sensor(device: Device, sensor: Sensor, flags: BenchFlags) -> None:
    if device.firmware is not None and device.firmware not in sensor.firmwares:
        known = ", ".join(filter(None, sensor.firmwares)) or "only one"
        raise InputError(f"{sensor.name} has no firmware {device.firmware}; it has {known}")
    if flags.cuff and not sensor.traits.has_cuff:
        raise InputError("only the hub has a cuff")
    if flags.cuff and not device.commands_hub:
        raise InputError(f"--cuff needs a device that starts the hub's cuff, and {device.name} has no commands_hub")
    if sensor.traits.transport == "i2c":
        raise InputError(f"the bench cannot play {sensor.name} chips; use --sensor hub")
    if not sensor.is_serial and not device.takes("port"):
        raise InputError(f"the bench cannot play {sensor.name} to a real board or into a pipe; use --sensor hub")
    for extra in sensor.traits.extras:
        require_extra(extra)


def _check_ports(device: Device, sensor: Sensor, flags: BenchFlags, console: str | None) -> None:
    talks_back = device.commands_hub and sensor.traits.has_cuff
    if flags.console is not None and flags.port is None:
        raise InputError("a real board needs both --port and --console")
    if flags.port is not None and console is None and (talks_back or flags.device is None):
        raise InputError("a real board needs both --port and --console, and they must differ")
    if flags.port is None and not device.command:
        raise InputError(f"{device.name} has no command: give it one, or give --port and --console")
    if device.command and talks_back and not device.takes("port"):
        raise InputError(f"{device.name} cannot command the hub through standard input; give its command {{port}}")
