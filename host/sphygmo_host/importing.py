"""The steps of `sphygmo import`, from a user's model file to a bundle."""

import math
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sphygmo_edge.errors import InputError
from sphygmo_edge.inference.declaration import Input, Interval, signals_of
from sphygmo_edge.reading import Status
from sphygmo_edge.signals.path import SignalPath
from sphygmo_edge.update.self_test import measure_costs
from sphygmo_host.extras import require_extra
from sphygmo_host.model_card import declaration_facts, titled_lines
from sphygmo_host.network_facts import compiled_for, error_text, network_facts
from sphygmo_host.wearer import STILL_CHANNELS, SimulatedWearer
from sphygmo_quantize.comparison import MAX_ERROR_MMHG, check_integer, check_quantized
from sphygmo_quantize.converter import Scheme
from sphygmo_quantize.importing.adoption import ROLE, adopt
from sphygmo_quantize.importing.model_file import ModelFile
from sphygmo_quantize.writer import write_bundle
from sphygmo_train.examples.files import examples_for
from sphygmo_train.examples.rows import Examples, collect_examples, with_calibrations
from sphygmo_train.examples.spec import Spec

_MOST_EXAMPLES, _SIMULATED_S, _ENOUGH_PEOPLE = 3000, 400, 10


@dataclass(frozen=True, kw_only=True)
class ImportPlan:
    """The flags of `sphygmo import`."""

    out: Path
    index: Path | None = None
    examples: Path | None = None
    twin: ModelFile | None = None
    activation_bits: int = 8
    target: str = "cpu"
    max_error_mmhg: float = MAX_ERROR_MMHG
    jobs: int = 1


def import_model(file: ModelFile, spec: Spec, plan: ImportPlan) -> None:
    """Print what was found, and write the bundle only if it passes every check."""
    if file.is_float and plan.index is None and plan.examples is None:
        raise InputError(f"{file.path} is a float model, and is quantized on your records: give --index or --examples")
    if file.is_float or (plan.twin and plan.twin.is_keras):
        require_extra("train")
    scheme = Scheme.for_target(plan.activation_bits, plan.target)
    adopted = adopt(file, spec, _examples(spec, plan), scheme, plan.twin)
    card, quantized = adopted.card, adopted.quantized
    check_integer(quantized)
    with tempfile.TemporaryDirectory() as folder:
        write_bundle(card, quantized, Path(folder), {})
        reading = f"{measure_costs(Path(folder), 1)['latency_ms']:.1f} ms of processor time here, with the signal path"
        print(titled_lines(network_facts(quantized.contents[ROLE]) | {"One reading": reading}))
        if math.isnan(quantized.sbp_mae_mmhg):
            print("It was not compared with its float form: give that with --float.")
        else:
            print(error_text(quantized))
            check_quantized(quantized, _remedy(file, plan), plan.max_error_mmhg)
        compiled, declaration = compiled_for(plan.target, quantized.contents), adopted.declaration
        if plan.index is not None:
            declaration = replace(declaration, interval=_interval(Path(folder), plan.index, plan.jobs))
    print(titled_lines(declaration_facts(declaration)))
    if declaration.interval and declaration.interval.people < _ENOUGH_PEOPLE:
        _warn(f"an interval from fewer than {_ENOUGH_PEOPLE} people is likely to be too narrow for others")
    if adopted.warning:
        _warn(adopted.warning)
    write_bundle(replace(card, settings=declaration.to_settings()), quantized, plan.out, compiled)
    print(f"Wrote {plan.out}")


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def _examples(spec: Spec, plan: ImportPlan) -> Examples:
    if plan.examples is not None:
        return examples_for(spec.inputs, plan.examples)
    if plan.index is None:
        return _simulated_examples(spec.inputs)
    require_extra("host")
    from sphygmo_train.data.workers import Workers
    from sphygmo_train.examples.declared import gather_examples, learning_entries

    return gather_examples(spec.declaration, learning_entries(plan.index), _MOST_EXAMPLES, Workers(plan.jobs))


def _simulated_examples(inputs: Sequence[Input]) -> Examples:
    counts = SimulatedWearer(_SIMULATED_S, STILL_CHANNELS, None).between(0, 1000 * _SIMULATED_S)
    seconds, signals = SignalPath(STILL_CHANNELS).push(counts), signals_of(inputs)
    judged = ((second, all(second.traces[s].status is Status.OK for s in signals)) for second in seconds)
    examples = collect_examples(inputs, judged, lambda t_s: int(t_s) % 2 == 0)
    return Examples(with_calibrations(examples, inputs, np.zeros(len(examples), np.intp))[0].inputs)


def _remedy(file: ModelFile, plan: ImportPlan) -> str:
    if not file.is_float:
        return "import the float file itself, to have it quantized here, or allow it with --max-error"
    return "try --activations 16" if plan.activation_bits == 8 else "train it with more regularisation"


def _interval(bundle: Path, index: Path, jobs: int) -> Interval | None:
    require_extra("host")
    from sphygmo_quantize.importing.interval import fit_interval
    from sphygmo_train.data.index import read_index
    from sphygmo_train.data.workers import Workers

    entries = [entry for entry in read_index(index) if entry.split == "validation"]
    interval = fit_interval(bundle, entries, Workers(jobs)) if entries else None
    if interval is None:
        _warn(f"the validation records of {index} give too few readings to fit an interval")
    return interval
