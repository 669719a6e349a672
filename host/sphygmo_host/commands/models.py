import json

import click

from sphygmo_edge.bundle import DEFAULT_MODEL, load_bundle, shipped_models
from sphygmo_host.commands import options


@click.command()
@options.json_option
def models(as_json: bool) -> None:
    """List the shipped models, checking each.

    Example: sphygmo models --json
    """
    for name in shipped_models():
        bundle = load_bundle(name)
        manifest, default = bundle.manifest, name == DEFAULT_MODEL
        if as_json:
            fields = {
                "name": name,
                "kind": manifest.kind,
                "description": manifest.description,
                "signals": manifest.signals,
                "size_bytes": bundle.size_bytes,
                "default": default,
                "credit": manifest.training.credit,
                "scores": manifest.scores,
            }
            print(json.dumps(fields))
        else:
            print(f"{name + ' (default)' * default:<19}{bundle.size_bytes / 1000:>6.1f} kB  {manifest.description}")
