import json
from dataclasses import asdict
from pathlib import Path

import click

from sphygmo_edge.console.view import number_text, pressure_text
from sphygmo_edge.cuff.measure import analyse_recording
from sphygmo_edge.cuff.methods import DEFAULT_METHOD, load_method
from sphygmo_edge.errors import Refusal
from sphygmo_edge.text.cuff_log import read_cuff_recording
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra


@click.command()
@click.argument("file", type=options.PATH)
@click.option(
    "--method", default=DEFAULT_METHOD, metavar="NAME", help="max-amplitude, cuff-ffnn, or a bundle's folder."
)
@options.rate_option
@options.columns_option
@options.plot_option
@options.json_option
def cuff(file: Path, method: str, rate: float | None, columns: str | None, plot: str | None, as_json: bool) -> None:
    """Measure a text log of cuff pressure, such as one with the columns time_s and cuff_mmhg.

    Example: sphygmo cuff sweep.csv --plot sweep.png
    """
    analysis = analyse_recording(*read_cuff_recording(file, options.gather_hints(rate, columns)), load_method(method))
    result = analysis.result
    if plot is not None:
        require_extra("host")
        from sphygmo_host.cuff_plot import draw_analysis
        from sphygmo_train.figures import save_figure

        path = Path(plot or f"{file.stem}.png")
        save_figure(draw_analysis(file.name, analysis), path)
        click.echo(f"Wrote {path}", err=True)
    if as_json:
        print(json.dumps(asdict(result) | {"method": method}))
    elif result.reason is None:
        pressure = pressure_text(result.sbp_mmhg, result.dbp_mmhg)
        print(f"{pressure} mmHg  MAP {number_text(result.map_mmhg)}  pulse {number_text(result.pulse_bpm)}")
    if result.reason is not None:
        raise Refusal(f"refused: {result.reason}")
