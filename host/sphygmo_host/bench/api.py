"""The bench, for a user's own tests."""

from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path

from sphygmo_edge.errors import InputError
from sphygmo_edge.logs.roles import Hints
from sphygmo_host.bench.plan import BenchFlags
from sphygmo_host.extras import require_extra
from sphygmo_host.verdicts import Limits, read_earlier_score

AnyPath = str | PathLike[str]


@dataclass(frozen=True, kw_only=True)
class BenchResult:
    """What `run_bench` found, over all its records. Pairs are of SBP and DBP, and what is not known is `None`.

    Attributes:
        failures: A line for each check that failed. `passed` is true if there are none.
        mae_mmhg: The mean absolute error. A window of 10 s without a pressure counts as the last calibration, held.
        skill: 1 less the ratio of that error to the error of the calibration held.
        coverage: The share of the windows that had a pressure.
        delay_s: The median delay from a sample to its reading, on the record where that is longest.
        lines_not_understood: How many of the device's lines were no reading.

    Example:
        result = run_bench("bidmc/bidmc09", device="device.toml")
        print(result.passed, result.mae_mmhg)
    """

    failures: tuple[str, ...]
    mae_mmhg: tuple[float, ...] | None
    skill: tuple[float, ...] | None
    coverage: float
    delay_s: float | None
    lines_not_understood: int

    @property
    def passed(self) -> bool:
        return not self.failures


def run_bench(
    *records: AnyPath,
    device: AnyPath | None = None,
    model: AnyPath | None = None,
    sensor: AnyPath | None = None,
    port: str | None = None,
    console: str | None = None,
    speed: float = 0,
    every_min: float | None = None,
    cuff_sd_mmhg: tuple[float, float] | None = None,
    faults: str | None = None,
    seed: int = 0,
    max_mae_mmhg: float | None = None,
    min_coverage: float | None = None,
    min_skill: float | None = None,
    baseline: AnyPath | None = None,
    max_regression_mmhg: float | None = None,
    report: AnyPath | None = None,
    junit: AnyPath | None = None,
) -> BenchResult:
    """Play records to a device and score it, as `sphygmo bench` does, and print the same. It needs the `host` extra.

    Args:
        records: The paths of the records.
        device: A device file. Without one, the device is `sphygmo run`.
        faults: "all", or some names such as "stall,hum".
        model, sensor, port, console, speed, every_min, cuff_sd_mmhg, seed, max_mae_mmhg, min_coverage, min_skill,
            baseline, max_regression_mmhg, report, junit: As the command's flags of these names, less their units.

    Returns:
        The figures, and the checks that failed. A device that crashes or says nothing is such a failure.

    Raises:
        InputError: If a record, a file or an argument cannot be used. The message names the cause.

    Example:
        result = run_bench("bidmc/bidmc09", device="device.toml", faults="all", max_mae_mmhg=8)
        assert result.passed, result.failures
    """
    require_extra("host")
    from sphygmo_host.bench.running import Outputs, run_records

    if not records:
        raise InputError("give at least one record")
    earlier = None if baseline is None else read_earlier_score(Path(baseline))
    limits = Limits(max_mae_mmhg, min_coverage, min_skill, earlier, max_regression_mmhg)
    flags = BenchFlags(
        device=None if device is None else fspath(device),
        model=None if model is None else fspath(model),
        sensor=None if sensor is None else fspath(sensor),
        port=port,
        console=console,
        speed=speed,
        every=every_min,
        cuff_sd=cuff_sd_mmhg,
        faults=faults,
        seed=seed,
    )
    outputs = Outputs(print, print, None if report is None else Path(report), None if junit is None else Path(junit))
    result, benched = run_records(list(map(Path, records)), flags, limits, outputs, Hints())
    score = result.models[0].run.board.score if result.models else None
    return BenchResult(
        failures=tuple(result.failures),
        mae_mmhg=tuple(score.model.mae_mmhg) if score else None,
        skill=tuple(score.skill) if score else None,
        coverage=score.coverage if score else 0.0,
        delay_s=max((one.delay.median_s for one in benched if one.delay), default=None),
        lines_not_understood=sum(one.lines.not_understood for one in benched),
    )
