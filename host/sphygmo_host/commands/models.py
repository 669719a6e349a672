import json
from dataclasses import asdict

import click

from sphygmo_edge.inference.bundle import DEFAULT_MODEL, load_bundle, shipped_models
from sphygmo_host.commands import options
from sphygmo_host.model_card import model_card


@click.command()
@click.argument("name", required=False)
@options.json_option
def models(name: str | None, as_json: bool) -> None:
    """List the shipped models, checking each; or show the card of NAME, which may be a bundle's folder.

    Example: sphygmo models tracker
    """
    for bundle in map(load_bundle, shipped_models() if name is None else [name]):
        manifest, default = bundle.manifest, bundle.manifest.name == DEFAULT_MODEL
        if as_json:
            fields = {
                key: value for key, value in asdict(manifest).items() if key not in ("networks", "settings", "training")
            }
            print(
                json.dumps(
                    fields | {"size_bytes": bundle.size_bytes, "default": default, "credit": manifest.training.credit}
                )
            )
        elif name is None:
            print(
                f"{manifest.name + ' (default)' * default:<18}{bundle.size_bytes / 1000:>5.1f} kB  "
                f"{manifest.description}"
            )
        else:
            print(model_card(bundle))
