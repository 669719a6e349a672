"""Importing a made network, in this process."""

import contextlib
import io

from made_networks import PPG, PRESSURE, write_spec
from sphygmo_edge import load_bundle
from sphygmo_host import cli


def run(*words):
    """What the command printed. Its errors are raised."""
    with contextlib.redirect_stdout(io.StringIO()) as said:
        cli.sphygmo.main(list(map(str, words)), standalone_mode=False)
    return " ".join(said.getvalue().split())


def imported(folder, content, inputs=(PPG,), output=PRESSURE, *flags, name="mine"):
    folder.mkdir(exist_ok=True)
    (folder / "model.tflite").write_bytes(content)
    spec = write_spec(folder / "spec.toml", inputs, output, name)
    run("import", folder / "model.tflite", "--spec", spec, "--out", folder / "bundle", *flags)
    return load_bundle(folder / "bundle")
