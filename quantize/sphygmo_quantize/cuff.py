"""The pair of cuff networks in int8."""

import numpy as np

from sphygmo_edge.cuff.envelope import POINTS
from sphygmo_edge.cuff.methods import INPUT_NAME, OUTPUT_NAME, ROLES, FfnnSettings, run_distance_network
from sphygmo_edge.inference.network import Network
from sphygmo_edge.schema import build
from sphygmo_quantize.comparison import Quantized
from sphygmo_quantize.converter import Scheme, perceptron_to_tflite
from sphygmo_train.float_model import FloatModel
from sphygmo_train.models.perceptron import Perceptron


def quantize_cuff(model: FloatModel, scheme: Scheme) -> Quantized:
    settings = build(FfnnSettings, model.card.settings, "the model's settings")
    check = model.arrays["check_inputs"]
    typical = np.vstack((model.arrays["typical_inputs"], check))
    samples = {INPUT_NAME: typical}
    contents, maes_mmhg = {}, []
    for role, scale in zip(ROLES, (settings.sbp, settings.dbp), strict=True):
        network = Perceptron.from_vector(model.arrays[role], POINTS)
        contents[role] = perceptron_to_tflite(network, samples, OUTPUT_NAME, scheme)
        int8 = Network(contents[role])
        float_mmhg = scale.centre_mmhg + scale.unit_mmhg * network.output(network.hidden(check))
        maes_mmhg.append(float(np.abs([run_distance_network(int8, scale, row) for row in check] - float_mmhg).mean()))
    return Quantized(
        contents, dict.fromkeys(ROLES, samples), maes_mmhg[0], maes_mmhg[1], f"over {len(check)} validation sweeps"
    )
