"""The networks, scales, filters and windows of a bundle, as the constants that sphygmo_model.h describes."""

import json
import math
from collections.abc import Mapping, Sequence

import numpy as np

from sphygmo_edge.channels import RATE_HZ, Channel
from sphygmo_edge.dsp.design import Biquad, band_pass, mains_notches
from sphygmo_edge.dsp.filters import POST_SHIFT, BiquadsQ31, coefficients_q30
from sphygmo_edge.dsp.resample import ResamplerQ31, least_delay_samples
from sphygmo_edge.estimators.declared import declared_network
from sphygmo_edge.estimators.inputs.sample_windows import SampleWindows
from sphygmo_edge.estimators.inputs.windows import WindowInputs
from sphygmo_edge.inference.bundle import Bundle
from sphygmo_edge.inference.declaration import KIND
from sphygmo_edge.inference.declared_network import DeclaredNetwork
from sphygmo_edge.inference.network import Network, TensorSpec
from sphygmo_edge.signals.path import BANDS_HZ
from sphygmo_quantize.c_export.source import CSource, quoted, struct
from sphygmo_quantize.graph import Graph

_NO_RESAMPLER = struct(0, "NULL", 0)


def model_source(bundle: Bundle, channels: Sequence[Channel], arenas_bytes: Mapping[str, int]) -> str:
    c, manifest = CSource(), bundle.manifest
    networks = [_network(c, role, network, arenas_bytes[role]) for role, network in bundle.networks.items()]
    signals = [_signal(c, channel) for channel in channels]
    kind, runs_per_s, windows, values = "", 0, [], []
    if manifest.kind == KIND:
        declared = declared_network(bundle)
        kind, runs_per_s = declared.declaration.output.kind, declared.runs_per_s
        windows, values = _windows(c, declared), _values(declared)
    return c.finish(
        "sphygmo_model_data",
        "sphygmo_model",
        *(quoted(manifest.name), quoted(bundle.digest), c.long_text("settings", json.dumps(manifest.settings))),
        *(len(networks), c.table("sphygmo_network", "networks", networks)),
        *(len(signals), c.table("sphygmo_signal", "signals", signals)),
        *(quoted(kind), runs_per_s),
        *(len(windows), c.table("sphygmo_window", "windows", windows)),
        *(len(values), c.table("sphygmo_value", "values", values)),
    )


def _network(c: CSource, role: str, network: Network, arena_bytes: int) -> str:
    graph = Graph(network.content)
    inputs, outputs = graph.names_in_order()
    return struct(
        *(quoted(role), c.aligned_bytes("tflite", network.content), len(network.content), arena_bytes),
        quoted(" ".join(sorted(graph.operator_counts()))),
        *(len(inputs), c.table("sphygmo_tensor", "inputs", (_tensor(n, network.inputs[n]) for n in inputs))),
        *(len(outputs), c.table("sphygmo_tensor", "outputs", (_tensor(n, network.outputs[n]) for n in outputs))),
    )


def _tensor(name: str, spec: TensorSpec) -> str:
    return struct(quoted(name), np.iinfo(spec.dtype).bits, math.prod(spec.shape), spec.scale, spec.zero_point)


def _signal(c: CSource, channel: Channel) -> str:
    resampler = _NO_RESAMPLER
    if delay_samples := least_delay_samples(channel.rate_millihz):
        taps_q30 = ResamplerQ31(channel.rate_millihz, delay_samples).taps_q30
        resampler = struct(taps_q30.shape[1], c.numbers("int32_t", "sensor_taps_q30", taps_q30), delay_samples)
    notches = _biquads(c, "notches_q31", mains_notches(channel.rate_millihz / 1000))
    band = _biquads(c, "band_pass_q31", band_pass(*BANDS_HZ[channel.signal], RATE_HZ))
    return struct(quoted(channel.signal), channel.rate_millihz, notches, resampler, band)


def _biquads(c: CSource, name: str, sections: Sequence[Biquad]) -> str:
    coefficients = c.numbers("int32_t", name, coefficients_q30(sections))
    return struct(len(sections), coefficients, POST_SHIFT, BiquadsQ31(sections).limit_q31 if sections else 0)


def _windows(c: CSource, declared: DeclaredNetwork) -> list[str]:
    inputs, (names, _) = declared.declaration.inputs, Graph(declared.network.content).names_in_order()
    delay_samples, rows = WindowInputs(inputs).delay_samples, []
    for one, (_, tensor, channels_first) in zip(inputs, declared.feeds, strict=True):
        sizes, resampling = (0, 0, 0), (_NO_RESAMPLER, "NULL", "NULL")
        if not one.is_features:
            resampler = SampleWindows(one).resampler
            sizes = resampler.span_samples, delay_samples - resampler.delay_samples, one.samples
            if resampler.delay_samples:
                taps_q30, chosen = np.unique(resampler.taps_q30, axis=0, return_inverse=True)
                taps = struct(taps_q30.shape[1], c.numbers("int32_t", "taps_q30", taps_q30), resampler.delay_samples)
                resampling = (
                    taps,
                    c.numbers("int16_t", "rows", chosen),
                    c.numbers("int16_t", "starts", resampler.starts),
                )
        words = map(quoted, (one.signal, one.filter, one.scaling, one.at, one.ends, one.form))
        rows.append(struct(names.index(tensor), *words, channels_first, one.mean_samples or 0, *sizes, *resampling))
    return rows


def _values(declared: DeclaredNetwork) -> list[str]:
    output, (_, names) = declared.declaration.output, Graph(declared.network.content).names_in_order()
    values, heads = output.values or ("wave",), list(map(names.index, declared.output_names))
    places = [(heads[0], i) if len(heads) == 1 else (heads[i], 0) for i in range(len(values))]
    scales, offsets = (np.broadcast_to(given, len(values)).tolist() for given in (output.scale, output.offset))
    return [struct(quoted(value), *places[i], scales[i], offsets[i]) for i, value in enumerate(values)]
