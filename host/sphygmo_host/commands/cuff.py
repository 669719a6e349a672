"""`sphygmo cuff`: a blood pressure from a log of one cuff sweep."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import click

from sphygmo_edge.console.view import number_text, pressure_text
from sphygmo_edge.cuff.measure import analyse_recording
from sphygmo_edge.cuff.methods import DEFAULT_METHOD, load_method
from sphygmo_edge.errors import InputError, Refusal
from sphygmo_edge.logs.cuff_log import read_cuff_recording
from sphygmo_edge.logs.layout import Layout
from sphygmo_edge.logs.lines import parse_number
from sphygmo_edge.logs.units import mmhg_per_unit
from sphygmo_host.commands import options
from sphygmo_host.extras import require_extra
from sphygmo_train.readers.opening import open_table


@click.command()
@click.argument("file", type=options.PATH)
@click.option(
    "--method", default=DEFAULT_METHOD, metavar="NAME", help="max-amplitude, cuff-ffnn, or a bundle's folder."
)
@options.rate_option
@options.columns_option
@options.layout_option
@click.option("--scale", metavar="MMHG", help="The mmHg in one of the file's units, or a unit's name, such as kPa.")
@click.option("--zero", default=0.0, type=float, metavar="VALUE", help="What the file reads for a slack cuff.")
@options.plot_option
@options.json_option
def cuff(
    file: Path,
    method: str,
    rate: float | None,
    columns: str | None,
    layout: Layout | None,
    scale: str | None,
    zero: float,
    plot: str | None,
    as_json: bool,
) -> None:
    """Measure a log of cuff pressure, such as one with the columns time_s and cuff_mmhg.

    Example: sphygmo cuff sweep.csv --plot sweep.png
    """
    factor = None if scale is None else mmhg_per_unit(scale) or parse_number(scale)
    if factor is not None and not 0 < abs(factor) < 1e30:
        raise InputError(f"--scale {scale} is neither a number of mmHg nor a unit of pressure, such as kPa or cmH2O")
    if not abs(zero) < 1e30:
        raise InputError(f"--zero {zero} is not a number")
    if layout and not layout.describes_a_log:
        raise InputError(f"the layout {layout.name} describes only a table of cuff readings, and not a sweep")
    hints = replace(options.gather_hints(rate, columns, layout=layout), mmhg_per_unit=factor, zero=zero)
    analysis = analyse_recording(*read_cuff_recording(file, hints, open_table(file, hints)), load_method(method))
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
