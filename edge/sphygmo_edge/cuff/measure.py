"""Measures one recording of cuff pressure: it finds the sweep, its pulses and their envelope, and reads that."""

from dataclasses import dataclass

import numpy as np

from sphygmo_edge.channels import LEAD_OFF, RATE_HZ, Channel, Samples
from sphygmo_edge.cuff.envelope import Envelope, build_envelope
from sphygmo_edge.cuff.methods import Method
from sphygmo_edge.cuff.oscillations import Oscillations, extract_oscillations
from sphygmo_edge.cuff.smoothing import Counts
from sphygmo_edge.cuff.sweep import Sweep, find_sweep
from sphygmo_edge.cuff.zero import zero_of_recording
from sphygmo_edge.cuff_reading import is_plausible
from sphygmo_edge.cuff_result import Cause, CuffResult, SweepRefused
from sphygmo_edge.signals.front_end import Batch, CuffLane


@dataclass(frozen=True)
class Analysis:
    """The result, with the output of each step that succeeded, so that a refused sweep can be plotted too."""

    pressure: Counts
    result: CuffResult
    sweep: Sweep | None = None
    oscillations: Oscillations | None = None
    envelope: Envelope | None = None


def analyse_recording(channel: Channel, counts: Samples, method: Method) -> Analysis:
    """Measure a recording at any rate. It is resampled and zeroed as a live cuff is."""
    lane, length_s = CuffLane(channel), len(counts) * 1000 // channel.rate_millihz
    parts = [
        lane.seconds(Batch.of(channel, counts[channel.samples_before(1000 * s) :], s, s + 1))[0]
        for s in range(length_s)
    ]
    resampled = np.concatenate([np.zeros(0, np.int32), *parts])
    zero = zero_of_recording(resampled)
    if zero.refusal is not None:
        return Analysis(resampled[resampled > LEAD_OFF].astype(np.int64), CuffResult.refused(zero.refusal))
    return analyse_pressure(zero.subtract(resampled), method)


def analyse_pressure(counts: Samples, method: Method) -> Analysis:
    """Measure pressure that is already zeroed, in thousandths of a mmHg at 125 Hz."""
    valid = counts > LEAD_OFF
    pressure = counts[valid].astype(np.int64)
    sweep = oscillations = envelope = None
    try:
        if np.count_nonzero(~valid) > RATE_HZ:
            raise SweepRefused(Cause.INCOMPLETE, "part of the sweep was lost on the way from the sensor")
        sweep = find_sweep(pressure)
        oscillations = extract_oscillations(sweep)
        envelope = build_envelope(sweep, oscillations)
        sbp_mmhg, dbp_mmhg = (round(mmhg, 1) for mmhg in method(envelope))
        if not is_plausible(sbp_mmhg, dbp_mmhg):
            raise SweepRefused(
                Cause.MOVEMENT, f"movement or noise: the envelope gives {sbp_mmhg:.0f}/{dbp_mmhg:.0f} mmHg"
            )
    except SweepRefused as refusal:
        return Analysis(pressure, CuffResult.refused(refusal), sweep, oscillations, envelope)
    map_mmhg = float(min(max(envelope.peak_mmhg, dbp_mmhg), sbp_mmhg))
    result = CuffResult(
        sbp_mmhg=sbp_mmhg, dbp_mmhg=dbp_mmhg, map_mmhg=map_mmhg, pulse_bpm=oscillations.pulse_bpm, status="ok"
    )
    return Analysis(pressure, result, sweep, oscillations, envelope)
