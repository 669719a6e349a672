"""A bundle's card: what it is, what it was trained on, and what was measured."""

import textwrap
from collections.abc import Mapping

from sphygmo_edge.inference.bundle import SHIPPED_FOLDER, Bundle
from sphygmo_edge.inference.declaration import KIND, Declaration

_WIDTH, _TITLE_WIDTH = 79, 14
_NOTES_NAME = "card.txt"


def model_card(bundle: Bundle) -> str:
    """The card as text, made from the bundle's manifest. A shipped model adds notes on its accuracy and limits."""
    manifest, training = bundle.manifest, bundle.manifest.training
    types = sorted({spec.dtype for entry in manifest.networks.values() for spec in entry.inputs.values()})
    recipe = {
        name: value for name, value in training.recipe.items() if name not in ("name", "kind", "description", "credit")
    }
    seen = (
        f"{training.training_records} training and {training.validation_records} validation records or sweeps, "
        f"of {len(training.people)} people or blocks."
    )
    parts = {
        "Needs": " and ".join(signal.upper() for signal in manifest.signals),
        **(declaration_facts(bundle.settings(Declaration)) if manifest.kind == KIND else {}),
        "Size": f"{bundle.size_bytes:,} bytes, {', '.join(types)}; digest {bundle.digest[:12]}",
        "Trained on": f"{training.credit}. {seen if training.people else ''}",
        "Recipe": ", ".join(f"{name}={value}" for name, value in recipe.items()),
        "Measured": ", ".join(f"{name}={value:g}" for name, value in manifest.scores.items())
        or "Nothing; it was not compared with its float form.",
    }
    notes = bundle.folder / _NOTES_NAME
    if bundle.folder.parent == SHIPPED_FOLDER and notes.is_file():
        parts |= {
            title: text for title, _, text in (line.partition(": ") for line in notes.read_text("utf-8").splitlines())
        }
    parts["Use"] = "For engineering and research. Not a medical device."
    return "\n".join([textwrap.fill(f"{manifest.name}: {manifest.description}", _WIDTH), "", titled_lines(parts)])


def declaration_facts(declaration: Declaration) -> dict[str, str]:
    """What a declared model takes and gives, and its interval, each by its title."""
    output, interval = declaration.output, declaration.interval
    values = ", ".join(map(str.upper, output.values))
    gives = {"pressure": values, "change": f"the change in {values}", "wave": "the pressure wave"}[output.kind]
    margins = "None. Its readings do not say how far off they may be."
    if interval:
        ends = dict.fromkeys(
            f"{interval.sbp_margins_mmhg[i]:.0f} / {interval.dbp_margins_mmhg[i]:.0f} mmHg "
            f"after {max(interval.ages_s[i] / 60, 1):.0f} min"
            for i in (0, -1)
        )
        margins = (
            f"90 % of the errors of {interval.people} validation {'people' if interval.people > 1 else 'person'} were "
            f"within {' and '.join(ends)}. The cuff's own error is added to that."
        )
    return {"Takes": "; ".join(one.in_full() for one in declaration.inputs), "Gives": gives, "Interval": margins}


def titled_lines(parts: Mapping[str, str]) -> str:
    """Each text that is not empty, wrapped beside its title."""
    indent = " " * _TITLE_WIDTH
    return "\n".join(
        textwrap.fill(
            "".join(filter(str.isprintable, text)),
            _WIDTH,
            initial_indent=title.ljust(_TITLE_WIDTH),
            subsequent_indent=indent,
        )
        for title, text in parts.items()
        if text
    )
