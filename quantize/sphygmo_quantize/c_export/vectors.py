"""Test vectors for firmware: raw counts, and what the device's own code made of them at each step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Channel, Samples, Signal
from sphygmo_edge.cuff_reading import Calibration
from sphygmo_edge.dsp.design import band_pass
from sphygmo_edge.dsp.filters import BiquadsQ31
from sphygmo_edge.errors import Refusal
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.network import Network, Tensor
from sphygmo_edge.monitor import Monitor
from sphygmo_edge.signals.path import BANDS_HZ, SignalPath
from sphygmo_quantize.c_export.source import CSource, struct
from sphygmo_quantize.graph import Graph

SECONDS, _CUFF_SECOND = 56, 48
"""By the cuff reading, the longest window has filled and has been seen often enough."""


class _WatchedNetwork(Network):
    """It keeps the inputs and outputs of its last run."""

    last_run: tuple[Mapping[str, Tensor], Mapping[str, Tensor]] | None = None

    def resizable_copy(self) -> None:
        return None

    def run(self, inputs: Mapping[str, Tensor]) -> dict[str, Tensor]:
        outputs = super().run(inputs)
        self.last_run = {name: tensor.copy() for name, tensor in inputs.items()}, outputs
        return outputs


def vectors_source(bundle: Bundle, channels: Sequence[Channel], counts: Mapping[Signal, Samples]) -> str:
    """`counts` has `SECONDS` of each channel. A cuff's model has none, and gets its manifest's first vector."""
    c, watched = CSource(), {role: _WatchedNetwork(network.content) for role, network in bundle.networks.items()}
    signals, pressures_mmhg = [], (0.0, 0.0)
    if channels:
        monitor = Monitor(channels, replace(bundle, networks=dict(watched)), [Calibration(_CUFF_SECOND, 120, 80)])
        for t_ms in range(0, 1000 * SECONDS, 1000):
            [last] = monitor.push(
                {
                    ch.signal: counts[ch.signal][ch.samples_before(t_ms) : ch.samples_before(t_ms + 1000)]
                    for ch in channels
                }
            )
        pressures_mmhg = float(last.sbp_mmhg or 0), float(last.dbp_mmhg or 0)
        signals = [_signal(c, channel, counts[channel.signal]) for channel in channels]
    runs = []
    for role, network in watched.items():
        if channels and network.last_run is None:
            raise Refusal(f"network {role} did not run on the simulated signal, so it has no test vectors")
        stored = bundle.manifest.networks[role].test_vectors[0]
        sides = zip(
            Graph(network.content).names_in_order(), network.last_run or (stored.inputs, stored.outputs), strict=True
        )
        tensors = [[c.numbers("int16_t", "tensor", np.array(side[name])) for name in names] for names, side in sides]
        runs.append(struct(*(c.table("int16_t *const", "tensors", names) for names in tensors)))
    tables = c.table("sphygmo_test_signal", "signals", signals), c.table("sphygmo_test_run", "runs", runs)
    return c.finish("sphygmo_test_data", "sphygmo_test_vectors", SECONDS, _CUFF_SECOND, *tables, *pressures_mmhg)


def _signal(c: CSource, channel: Channel, counts: Samples) -> str:
    traces = [second.traces[channel.signal] for second in SignalPath([channel]).push({channel.signal: counts})]
    unfiltered_q31 = np.concatenate([trace.unfiltered_q31 for trace in traces])
    band_q31 = BiquadsQ31(band_pass(*BANDS_HZ[channel.signal], RATE_HZ)).process(unfiltered_q31)
    steps = {"unfiltered_q31": unfiltered_q31, "band_passed_q31": band_q31, "gained_q31": traces[-1].wave_q31}
    lasts = [c.numbers("int32_t", name, wave_q31[-RATE_HZ:]) for name, wave_q31 in steps.items()]
    return struct(channel.inverted, len(counts), c.numbers("int32_t", "counts", counts), *lasts)
