from pathlib import Path

import click

from sphygmo_edge.errors import InputError
from sphygmo_host.commands import options
from sphygmo_host.commands.quantize import activations_option, target_option


@click.command("import")
@click.argument("model_path", type=options.PATH, metavar="MODEL")
@click.option("--spec", "spec_path", required=True, type=options.PATH, metavar="TOML", help="What it takes and gives.")
@click.option("--out", required=True, type=options.PATH, metavar="DIR", help="Where the bundle goes.")
@click.option(
    "--index",
    type=options.PATH,
    metavar="CSV",
    help="Your records. They quantize and check the model, and the validation people give it an interval.",
)
@click.option("--examples", type=options.PATH, metavar="NPZ", help="Quantize and check on what `data examples` wrote.")
@click.option(
    "--float", "twin", type=options.PATH, metavar="FILE", help="For an int8 MODEL: its float form, to compare."
)
@click.option(
    "--max-error",
    type=options.Finite(min=0),
    metavar="MMHG",
    help="The largest MAE against float that passes.  [default: 1]",
)
@activations_option
@target_option
@options.jobs_option
def import_(
    model_path: Path,
    spec_path: Path,
    out: Path,
    index: Path | None,
    examples: Path | None,
    twin: Path | None,
    max_error: float | None,
    activations: str,
    target: str,
    jobs: int,
) -> None:
    """Make a checked bundle of your own MODEL, which is an int8 or float .tflite file, or a Keras file.

    Example: sphygmo import mine.tflite --spec mine.toml --out mine
    """
    from sphygmo_host.importing import ImportPlan, import_model
    from sphygmo_quantize.comparison import MAX_ERROR_MMHG
    from sphygmo_quantize.importing.model_file import read_model_file
    from sphygmo_train.examples.spec import read_spec

    spec, file = read_spec(spec_path), read_model_file(model_path)
    twin_file = None if twin is None else read_model_file(twin)
    if file.is_float:
        options.refuse_given("twin", because=f"{model_path} is float itself")
    else:
        options.refuse_given("activations", because=f"{model_path} is an integer model already")
    if twin_file is not None and not twin_file.is_float:
        raise InputError(f"--float takes a float model, and {twin} is an integer one")
    if not (file.is_float or twin):
        options.refuse_given("max_error", because="there is no float form to compare with; give it with --float")
    if index is None:
        options.refuse_given("jobs", because="it shares out the records of --index")
    plan = ImportPlan(
        out=out,
        index=index,
        examples=examples,
        twin=twin_file,
        activation_bits=int(activations),
        target=target,
        max_error_mmhg=MAX_ERROR_MMHG if max_error is None else max_error,
        jobs=jobs,
    )
    import_model(file, spec, plan)
