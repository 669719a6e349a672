from collections.abc import Mapping
from pathlib import Path

import click

from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.inference.network import Network
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("model_path", type=options.PATH, metavar="MODEL")
@click.option("--examples", type=options.PATH, metavar="NPZ", help="For a .keras MODEL: what `data examples` wrote.")
@click.option(
    "--activations", default="8", type=click.Choice(["8", "16"]), help="Bits; 16 is closer to float, and slower."
)
@click.option(
    "--out", type=options.PATH, metavar="DIR", help="Where the bundle goes.  [default: beside the float model]"
)
@click.option(
    "--target",
    default="cpu",
    type=click.Choice(["cpu", "edgetpu"]),
    help="edgetpu checks its rules, and compiles if it can.",
)
def quantize(model_path: Path, examples: Path | None, activations: str, target: str, out: Path | None) -> None:
    """Convert MODEL into an integer bundle, and check it against float.

    MODEL is a folder that `train` wrote, or your own .keras file.

    Example: sphygmo quantize runs/nnoe-ppg
    """
    require_extra("train")
    from sphygmo_quantize.comparison import check_quantized, latency_us
    from sphygmo_quantize.converter import Scheme, in_child
    from sphygmo_quantize.graph import Graph
    from sphygmo_quantize.kinds import quantize_model, remedy
    from sphygmo_quantize.own_model import adopt_keras_model
    from sphygmo_quantize.writer import write_bundle
    from sphygmo_train.float_model import load_float_model

    if model_path.suffix != ".keras":
        model = load_float_model(model_path)
        out = out or (model_path if model_path.is_dir() else model_path.parent) / "bundle"
    elif examples is None:
        raise InputError("a .keras model needs --examples, to set its integer ranges and to check it")
    else:
        model, out = in_child(adopt_keras_model, model_path, examples), out or model_path.with_suffix("")
    scheme = Scheme(int(activations), dense_per_channel=target != "edgetpu")
    quantized = quantize_model(model, scheme)
    for role, content in quantized.contents.items():
        network = Network(content)
        operators = ", ".join(f"{count} {name}" for name, count in Graph(content).operator_counts().items())
        print(f"{role}: {len(content):,} bytes, {latency_us(network):.0f} us a run here; {operators}")
    print(f"MAE against float: {quantized.sbp_mae_mmhg:.2f} / {quantized.dbp_mae_mmhg:.2f} mmHg, {quantized.method}")
    check_quantized(quantized, remedy(model, scheme))
    write_bundle(model.card, quantized, out, _for_edgetpu(quantized.contents) if target == "edgetpu" else {})
    print(f"Every tensor is an integer. Wrote {out}")


def _for_edgetpu(contents: Mapping[str, bytes]) -> dict[str, bytes]:
    from sphygmo_quantize.edgetpu import COMPILER, broken_rules, compile_network

    for role, content in contents.items():
        if broken := broken_rules(content):
            raise Refusal(f"network {role} breaks {len(broken)} of the Edge TPU's rules; first, {broken[0]}")
    compiled = {role: result for role, content in contents.items() if (result := compile_network(content))}
    outcome = "and is compiled" if compiled else f"but {COMPILER} is not installed, so it will run on the CPU"
    print(f"It keeps the Edge TPU's rules, {outcome}.")
    return compiled
