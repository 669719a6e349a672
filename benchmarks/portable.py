"""The parts of `emulate.sh` that run inside each Python under test."""

import hashlib
import json
import platform
import sys
from pathlib import Path

import numpy as np

from sphygmo_edge import Calibration, InputError, Monitor, Signal, load_bundle
from sphygmo_edge.console.line_formats import json_line
from sphygmo_edge.cuff.measure import analyse_pressure
from sphygmo_edge.cuff.methods import load_method
from sphygmo_edge.inference.bundle import SHIPPED_FOLDER, shipped_models
from sphygmo_host.wearer import STILL_CHANNELS, SimulatedWearer
from sphygmo_train.models.cuff.arm import Arm, air_pressure_mmhg

_SECONDS = 60
_SMALL = ("nnoe-ppg", "nnoe-ecg", "nnoe-both", "cuff-ffnn", "tracker")


def readings(samples_path: Path) -> None:
    """The first Python to run makes the samples, so that both are given the same integers."""
    wearer = SimulatedWearer(_SECONDS, STILL_CHANNELS, None)
    if not samples_path.exists():
        t_s = np.arange(_SECONDS * 125) / 125
        cuff = (1000 * Arm().cuff_mmhg(air_pressure_mmhg(t_s, 170, 35, 4), wearer.arterial_mmhg(t_s))).astype(np.int32)
        counts = wearer.between(0, 1000 * _SECONDS)
        np.savez(samples_path, cuff=cuff, ppg=counts[Signal.PPG], ecg=counts[Signal.ECG])
    samples = np.load(samples_path)
    print(platform.machine())
    for name in shipped_models():
        if Signal.CUFF in (bundle := load_bundle(name)).manifest.signals:
            print(f"{name:<11} {analyse_pressure(samples['cuff'], load_method(name)).result}")
            continue
        said = Monitor(wearer.channels, bundle, [Calibration(0, 120, 75)]).push(
            {c.signal: samples[c.signal] for c in wearer.channels}
        )
        digest = hashlib.sha256("".join(map(json_line, said)).encode()).hexdigest()[:16]
        print(f"{name:<11} {len(said)} readings, digest {digest}, last {said[-1].sbp_mmhg}/{said[-1].dbp_mmhg}")


def vectors() -> None:
    from tflite_micro.python.tflite_micro import runtime
    from tflite_runtime.interpreter import Interpreter

    for name in shipped_models():
        try:
            load_bundle(name)
            print(f"{name:<11} tflite-runtime: passes its test vectors")
        except InputError as error:
            print(f"{name:<11} tflite-runtime: {error}")
    for name in _SMALL:
        for role, entry in json.loads((SHIPPED_FOLDER / name / "manifest.json").read_text())["networks"].items():
            path = str(SHIPPED_FOLDER / name / entry["file"])
            micro, full = runtime.Interpreter.from_file(path, arena_size=2**15), Interpreter(path)
            # TFLite Micro knows tensors by their place, and the manifest by their name.
            runner, worst = full.get_signature_runner(), 0
            inputs, outputs = (
                [d["index"] for d in details] for details in (full.get_input_details(), full.get_output_details())
            )
            for vector in entry["test_vectors"]:
                for key, details in runner.get_input_details().items():
                    micro.set_input(
                        np.array(vector["inputs"][key], np.int8).reshape(details["shape"]),
                        inputs.index(details["index"]),
                    )
                micro.invoke()
                for key, details in runner.get_output_details().items():
                    worst = max(
                        worst,
                        np.abs(
                            micro.get_output(outputs.index(details["index"])).ravel() - np.array(vector["outputs"][key])
                        ).max(),
                    )
            print(f"{name:<11} TFLite Micro, {role}: within {worst} steps, in a 32 kB arena")


if __name__ == "__main__":
    readings(Path(sys.argv[2])) if sys.argv[1] == "readings" else vectors()
