from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra

activations_option = click.option(
    "--activations", default="8", type=click.Choice(["8", "16"]), help="Bits; 16 is closer to float, and slower."
)
target_option = click.option(
    "--target",
    default="cpu",
    type=click.Choice(["cpu", "edgetpu"]),
    help="edgetpu checks its rules, and compiles if it can.",
)


@click.command()
@click.argument("model_path", type=options.PATH, metavar="MODEL")
@click.option("--examples", type=options.PATH, metavar="NPZ", help="For a .keras MODEL: what `data examples` wrote.")
@activations_option
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="Where the bundle goes.  [default: beside the float model]"
)
@target_option
def quantize(model_path: Path, examples: Path | None, activations: str, target: str, out: Path | None) -> None:
    """Convert MODEL into an integer bundle, and check it against float.

    MODEL is a folder that `train` wrote, or a .keras file over the papers' inputs. For any other model, use `import`.

    Example: sphygmo quantize runs/nnoe-ppg
    """
    require_extra("train")
    if model_path.suffix == ".keras":
        if examples is None:
            raise InputError("a .keras model needs --examples, to set its integer ranges and to check it")
        _import_keras(model_path, examples, int(activations), target, out or model_path.with_suffix(""))
    else:
        options.refuse_given("examples", because="a model that `train` wrote holds its own")
        beside = (model_path if model_path.is_dir() else model_path.parent) / "bundle"
        _quantize_run(model_path, int(activations), target, out or beside)


def _import_keras(path: Path, examples: Path, activation_bits: int, target: str, out: Path) -> None:
    from sphygmo_host.importing import ImportPlan, import_model
    from sphygmo_quantize.importing.adoption import spec_of_named_inputs
    from sphygmo_quantize.importing.model_file import read_model_file

    plan = ImportPlan(out=out, examples=examples, activation_bits=activation_bits, target=target)
    import_model(read_model_file(path), spec_of_named_inputs(path), plan)


def _quantize_run(folder: Path, activation_bits: int, target: str, out: Path) -> None:
    from sphygmo_host.model_card import titled_lines
    from sphygmo_host.network_facts import compiled_for, error_text, network_facts
    from sphygmo_quantize.comparison import check_quantized
    from sphygmo_quantize.converter import Scheme
    from sphygmo_quantize.kinds import quantize_model, remedy
    from sphygmo_quantize.writer import write_bundle
    from sphygmo_train.float_model import load_float_model

    model, scheme = load_float_model(folder), Scheme.for_target(activation_bits, target)
    quantized = quantize_model(model, scheme)
    for role, content in quantized.contents.items():
        print(titled_lines({"Network": role} | network_facts(content)))
    print(error_text(quantized))
    check_quantized(quantized, remedy(model, scheme))
    write_bundle(model.card, quantized, out, compiled_for(target, quantized.contents))
    print(f"Every tensor is an integer. Wrote {out}")
