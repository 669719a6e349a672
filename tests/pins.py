"""A few replays whose every reading is pinned, so that no change alters a reading unnoticed.

When a change is meant to alter readings, run `python tests/pins.py` with SPHYGMO_DATA set, and read the difference.
"""

import csv
import io
import json
import os
import tempfile
from dataclasses import asdict
from datetime import datetime
from functools import partial
from pathlib import Path

from driving import patient_counts
from rig import Rig
from sphygmo_edge import Calibration, Monitor, load_bundle
from sphygmo_host.wearer import SimulatedWearer
from sphygmo_train import load_record

PINNED = Path(__file__).parent / "pinned"


def simulated(model):
    channels, counts = patient_counts(70)
    return Monitor(channels, load_bundle(model), [Calibration(45, 121, 76)]).push(counts)


def hub_s_cuff():
    rig = Rig(cuff=True).start(load_bundle(), cuff_every_s=240)
    readings = rig.play(330)
    rig.close()
    return readings


def restart_unplugging_and_switch():
    with tempfile.TemporaryDirectory() as state:
        rig = Rig(wearer=SimulatedWearer(999))
        readings = rig.start(load_bundle(), calibrations=[Calibration(0, 120, 80)], state_folder=Path(state)).play(50)
        rig.end()
        rig.clock.advance(400)
        readings += rig.start(load_bundle(), state_folder=Path(state)).play(45)
        rig.unplug(6)
        rig.press("126/83\r")
        readings += rig.play(50)
        rig.runtime.instrument.switch_model(load_bundle("nnoe-ppg"), "")
        readings += rig.play(25)
        rig.close()
    return readings


def recorded(path, calibrations, data):
    record = load_record(data / path)
    return Monitor(record.channels, load_bundle(), calibrations).push(record.counts)[:400]


MODELS = ("tracker", "nnoe-both", "lstm-ppg", "lstm-ecg", "deeprnn", "cnn-1d", "concat-cnn")
SIMULATED = {model: partial(simulated, model) for model in MODELS}
SIMULATED |= {"hub-cuff": hub_s_cuff, "restart": restart_unplugging_and_switch}
RECORDED = {
    "bidmc09": partial(recorded, "bidmc/bidmc09", [Calibration(30, 100, 58), Calibration(350, 105, 60)]),
    "treadmill": partial(recorded, "worn/bami1_01", [Calibration(20, 120, 80)]),
}


def as_rows(readings):
    """Each field as JSON. Times become Unix times, which are the same in every time zone."""
    rows = [asdict(one) | {"time": one.time and datetime.fromisoformat(one.time).timestamp()} for one in readings]
    return [{name: "" if value is None else json.dumps(value).strip('"') for name, value in r.items()} for r in rows]


def pin(name, readings):
    rows, text = as_rows(readings), io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    (PINNED / f"{name}.csv").write_text(text.getvalue())


if __name__ == "__main__":
    for name, replay in SIMULATED.items():
        pin(name, replay())
    for name, replay in RECORDED.items():
        pin(name, replay(Path(os.environ["SPHYGMO_DATA"])))
