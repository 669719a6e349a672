"""A bundle's card: what it is, what it was trained on, and what was measured."""

import textwrap

from sphygmo_edge.inference.bundle import SHIPPED_FOLDER, Bundle

_WIDTH = 79
_NOTES_NAME = "card.txt"


def model_card(bundle: Bundle) -> str:
    """The card as text, made from the bundle's manifest. A shipped model adds notes on its accuracy and limits."""
    manifest, training = bundle.manifest, bundle.manifest.training
    types = sorted({spec.dtype for entry in manifest.networks.values() for spec in entry.inputs.values()})
    recipe = {
        name: value for name, value in training.recipe.items() if name not in ("name", "kind", "description", "credit")
    }
    parts = {
        "Needs": " and ".join(signal.upper() for signal in manifest.signals),
        "Size": f"{bundle.size_bytes:,} bytes, {', '.join(types)}; digest {bundle.digest[:12]}",
        "Trained on": f"{training.credit}. {training.training_records} training and "
        f"{training.validation_records} validation records or sweeps, of {len(training.people)} people or blocks.",
        "Recipe": ", ".join(f"{name}={value}" for name, value in recipe.items()),
        "Measured": ", ".join(f"{name}={value:g}" for name, value in manifest.scores.items()),
    }
    notes = bundle.folder / _NOTES_NAME
    if bundle.folder.parent == SHIPPED_FOLDER and notes.is_file():
        parts |= {
            title: text for title, _, text in (line.partition(": ") for line in notes.read_text("utf-8").splitlines())
        }
    parts["Use"] = "For engineering and research. Not a medical device."
    lines = (
        textwrap.fill(
            "".join(filter(str.isprintable, text)), _WIDTH, initial_indent=f"{title:<12}", subsequent_indent=" " * 12
        )
        for title, text in parts.items()
        if text
    )
    return "\n".join([textwrap.fill(f"{manifest.name}: {manifest.description}", _WIDTH), "", *lines])
