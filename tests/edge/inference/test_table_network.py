import numpy as np
import pytest
from ai_edge_litert.schema_py_generated import BuiltinOperator

from sphygmo_edge import load_bundle
from sphygmo_edge.estimators.estimator import KEPT_SITTINGS
from sphygmo_edge.estimators.tracker.comparison import input_columns, input_shapes
from sphygmo_edge.estimators.tracker.estimator import NETWORK_ROLE, OUTPUT_NAME, TRUST
from sphygmo_edge.estimators.tracker.settings import TrackerSettings
from sphygmo_edge.inference.network import ROW_OPERATORS
from sphygmo_edge.inference.table_network import TableNetwork
from sphygmo_quantize.graph import Graph


@pytest.mark.parametrize(("tables", "rows"), [(1, 1), (1, KEPT_SITTINGS), (7, 3)])
def test_a_network_that_cannot_be_resized_gives_the_same_bits(monkeypatch, tables, rows):
    bundle = load_bundle()
    settings = bundle.settings(TrackerSettings)
    inputs = {name: (1, *shape) for name, shape in input_shapes(settings).items()}
    network = bundle.network(NETWORK_ROLE, inputs, {OUTPUT_NAME: (1, KEPT_SITTINGS, TRUST.stop)})
    columns = input_columns(settings)
    assert network.resizable_copy() is not None
    resized = TableNetwork(network, columns, OUTPUT_NAME)
    monkeypatch.setattr(network, "resizable_copy", lambda: None)
    padded = TableNetwork(network, columns, OUTPUT_NAME)
    stack = np.random.default_rng(0).uniform(-1, 1, (tables, rows, max(where.stop for where in columns.values())))
    outputs = resized.predict(stack)
    assert outputs.shape == (tables, rows, TRUST.stop)
    assert np.array_equal(outputs, padded.predict(stack))


def test_only_a_network_of_row_operators_is_resized():
    assert all(getattr(BuiltinOperator, name) == number for number, name in ROW_OPERATORS.items())
    for bundle in map(load_bundle, ("tracker", "cnn-1d", "nnoe-ppg")):
        [network] = bundle.networks.values()
        by_rows = Graph(network.content).operator_counts().keys() <= set(ROW_OPERATORS.values())
        assert (network.resizable_copy() is not None) == by_rows == (bundle.manifest.name != "cnn-1d")
