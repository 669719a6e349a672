"""Draws one cuff measurement. For a refused sweep, it draws the steps that succeeded."""

import numpy as np
from matplotlib.figure import Figure

from sphygmo_edge.channels import CUFF_COUNTS_PER_MMHG as MMHG
from sphygmo_edge.channels import RATE_HZ
from sphygmo_edge.console.view import pressure_text
from sphygmo_edge.cuff.envelope import ONE_Q15
from sphygmo_edge.cuff.measure import Analysis


def draw_analysis(name: str, analysis: Analysis) -> Figure:
    result, sweep, oscillations, envelope = analysis.result, analysis.sweep, analysis.oscillations, analysis.envelope
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    figure.suptitle(
        f"{name}: {result.reason or pressure_text(result.sbp_mmhg, result.dbp_mmhg) + ' mmHg'}", parse_math=False
    )
    axes = figure.subplot_mosaic([["cuff", "envelope"], ["wave", "envelope"]])
    t_s = np.arange(len(analysis.pressure)) / RATE_HZ
    axes["cuff"].plot(t_s, analysis.pressure / MMHG, color="grey")
    axes["cuff"].set(ylabel="cuff, mmHg")
    axes["wave"].sharex(axes["cuff"])
    axes["wave"].set(xlabel="s", ylabel="oscillations, mmHg")
    axes["envelope"].set(xlabel="cuff, mmHg", ylabel="peak to peak, mmHg")
    if sweep is None:
        return figure
    t_s = t_s[sweep.start : sweep.start + len(sweep.pressure)]
    axes["cuff"].plot(t_s, sweep.pressure / MMHG, label=f"{sweep.kind} sweep")
    axes["cuff"].legend()
    if oscillations is None:
        return figure
    axes["wave"].plot(t_s, oscillations.wave / MMHG, linewidth=0.8)
    for chosen, style, label in ((oscillations.kept, "k.", "pulses"), (~oscillations.kept, "rx", "dropped")):
        axes["envelope"].plot(
            oscillations.cuff_pressures[chosen] / MMHG, oscillations.sizes[chosen] / MMHG, style, label=label
        )
    if envelope is not None:
        sizes_mmhg = envelope.sizes_q15 / ONE_Q15 * envelope.peak_size / MMHG
        axes["envelope"].plot(envelope.pressures_mmhg, sizes_mmhg, label="41-point envelope")
    for label, mmhg, colour in (
        ("DBP", result.dbp_mmhg, "C2"),
        ("MAP", result.map_mmhg, "C7"),
        ("SBP", result.sbp_mmhg, "C3"),
    ):
        if mmhg is not None:
            axes["envelope"].axvline(mmhg, color=colour, linestyle=":", label=f"{label} {mmhg:.0f}")
    axes["envelope"].legend()
    return figure
