from pathlib import Path

import click

from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("folder", type=options.PATH)
@click.option("--out", type=options.PATH, metavar="DIR", help="Where the bundle goes.  [default: FOLDER/bundle]")
def quantize(folder: Path, out: Path | None) -> None:
    """Convert what `train` wrote to FOLDER into an int8 bundle, and check it against float.

    Example: sphygmo quantize runs/nnoe-ppg
    """
    require_extra("train")
    from sphygmo_edge.network import Network
    from sphygmo_quantize.cuff import quantize_cuff
    from sphygmo_quantize.nnoe import quantize_nnoe
    from sphygmo_quantize.writer import check_quantized, write_bundle
    from sphygmo_train.float_model import load_float_model

    model = load_float_model(folder)
    quantized = {"nnoe": quantize_nnoe, "cuff-ffnn": quantize_cuff}[model.card.kind](model)
    for role, content in quantized.contents.items():
        print(f"{role}: {len(content):,} bytes; {', '.join(Network(content).operators())}")
    print(f"MAE against float: {quantized.sbp_mae_mmhg:.2f} / {quantized.dbp_mae_mmhg:.2f} mmHg, {quantized.method}")
    check_quantized(quantized)
    out = out or (folder if folder.is_dir() else folder.parent) / "bundle"
    write_bundle(model.card, quantized, out)
    print(f"Every tensor is an integer. Wrote {out}")
