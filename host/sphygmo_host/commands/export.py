from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import click

from sphygmo_edge.channels import MAX_RATE_HZ, MIN_RATE_HZ, RATE_HZ
from sphygmo_edge.errors import InputError
from sphygmo_edge.files import write_atomically
from sphygmo_edge.inference.bundle import load_bundle
from sphygmo_host.commands import options

_HEADER = "sphygmo_model.h"


@click.command()
@click.argument("model", metavar="BUNDLE")
@click.option("--c", "folder", required=True, type=options.PATH, metavar="DIR", help="Where the C files go.")
@click.option(
    "--rate",
    type=options.Finite(MIN_RATE_HZ, MAX_RATE_HZ),
    metavar="HZ",
    help=f"The sensor's rate, which the filters are made for.  [default: {RATE_HZ}]",
)
def export(model: str, folder: Path, rate: float | None) -> None:
    """Write BUNDLE as C for a microcontroller: its networks, scales, filters and test vectors.

    Example: sphygmo export cnn-1d --c firmware/model
    """
    from sphygmo_host.wearer import STILL_CHANNELS, SimulatedWearer
    from sphygmo_quantize.c_export.model import model_source
    from sphygmo_quantize.c_export.vectors import SECONDS, vectors_source
    from sphygmo_quantize.micro import try_on_micro

    bundle = load_bundle(model)
    channels = tuple(replace(c, rate_hz=rate or RATE_HZ) for c in STILL_CHANNELS if c.signal in bundle.manifest.signals)
    if rate and not channels:
        raise InputError(f"--rate is that of a PPG or an ECG, and model {bundle.manifest.name} takes neither")
    counts = SimulatedWearer(SECONDS, channels, None).between(0, 1000 * SECONDS)
    trials = {role: try_on_micro(network.content) for role, network in bundle.networks.items()}
    sources = {
        _HEADER: files("sphygmo_quantize.c_export").joinpath(_HEADER).read_text("utf-8"),
        "sphygmo_model.c": model_source(bundle, channels, {role: trial.arena_bytes for role, trial in trials.items()}),
        "sphygmo_test_vectors.c": vectors_source(bundle, channels, counts),
    }
    for name, text in sources.items():
        write_atomically(folder / name, text)
    for role, trial in trials.items():
        print(f"{role}: {len(bundle.networks[role].content):,} bytes; arena {trial.arena_text}")
        if trial.problem:
            click.echo(f"warning: TFLite Micro does not suit network {role}: {trial.problem}", err=True)
    print(f"Wrote {', '.join(sources)} in {folder}")
