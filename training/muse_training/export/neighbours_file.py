"""Reads a weighted-neighbour classifier back out of the graph in its model file."""

import numpy as np
import onnx
from onnx.numpy_helper import to_array
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from muse_agent.errors import ModelError
from muse_agent.model.manifest import Manifest
from muse_agent.model.runner import PROBABILITY_TOLERANCE
from muse_training.classifiers.neighbours import WeightedNeighbours

# The operators that `_Neighbours.add_scores` gives after a scaler. Models that users have stored
# have this pattern, so a change there needs a second pattern here.
_START = ["Cast", "Sub", "Div", "Mul"]
_EACH_LABEL = ["MatMul", "Add", "Mul", "ReduceSum", "Add", "Max", "Div", "ReduceMin"]
_END = ["Concat", "Log", "Mul", "Softmax", "Cast"]


def read_neighbours(data: bytes, manifest: Manifest) -> Pipeline:
    """The scaler and the classifier as they were exported. Raises ModelError for another kind."""
    graph = onnx.load_model_from_string(data).graph
    n_labels = len(manifest.labels)
    other = ModelError(
        "only a weighted-neighbour model can be taught. Fit one with the recipe ar-hfd-wdnn, "
        'or with kind = "wdnn" under [classifier].'
    )
    if [node.op_type for node in graph.node] != _START + _EACH_LABEL * n_labels + _END:
        raise other
    tensors = {t.name: t for t in graph.initializer if t.data_location != t.EXTERNAL}

    def constants(operator: str) -> list[np.ndarray]:
        names = (node.input[1] for node in graph.node if node.op_type == operator)
        return [to_array(tensors[name]) for name in names if name in tensors]

    scaler, classifier = StandardScaler(), WeightedNeighbours()
    model = make_pipeline(scaler, classifier)
    vectors = manifest.test_vectors
    try:
        (scaler.mean_,), (scaler.scale_, *squared_weights) = constants("Sub"), constants("Div")
        classifier.classes_, classifier.scale_ = np.arange(n_labels), np.ones(len(scaler.mean_))
        classifier.examples_ = np.hstack(constants("MatMul")).T / -2
        classifier.codes_ = np.repeat(classifier.classes_, list(map(len, squared_weights)))
        classifier.weights_ = np.sqrt(np.concatenate(squared_weights))
        scaler.n_features_in_ = classifier.n_features_in_ = len(scaler.mean_)
        found = model.predict_proba(np.array([vector.inputs for vector in vectors]))
    except (ValueError, TypeError, IndexError):
        raise other from None
    if not np.allclose(found, [v.probabilities for v in vectors], 0, PROBABILITY_TOLERANCE):
        raise other
    return model
