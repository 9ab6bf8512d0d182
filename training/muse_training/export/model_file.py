"""Writes a fitted classifier as the agent's model file, and checks that the two agree."""

from typing import Any

import msgspec
import numpy as np
import onnx
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from muse_agent.errors import ModelError
from muse_agent.model.decision import Smoothing
from muse_agent.model.frontend import Frontend
from muse_agent.model.manifest import METADATA_KEY, Manifest, Vector, lowest_format, probe_inputs
from muse_agent.model.runner import MAX_MODEL_BYTES, PROBABILITY_TOLERANCE, Model
from muse_training.classifiers.base import Classifier
from muse_training.classifiers.graph import OPSETS, Graph

_CHECKED_ROWS = 500
_TEST_VECTORS = 8


def export(
    fitted: Pipeline, frontend: Frontend, rows: NDArray[np.floating], **description: Any
) -> bytes:
    """The model file, with `description` as the rest of its manifest.

    Raises:
        ModelError: If the agent would not give scikit-learn's probabilities on a sample of `rows`.
    """
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _CHECKED_ROWS)).astype(int)]
    # A classifier that stores its rows is trivially sure of them, so test between them too.
    between = 0.6 * rows + 0.4 * np.roll(rows, len(rows) // 2, axis=0)
    rows = np.vstack([rows, between]).astype(np.float32).astype(np.float64)
    expected = fitted.predict_proba(rows)
    # The test vectors run from the surest answer to the least sure, because even a wrong graph
    # can reproduce a probability of 0 or 1.
    by_doubt = np.argsort(-expected.max(axis=1), kind="stable")
    chosen = by_doubt[np.linspace(0, len(rows) - 1, _TEST_VECTORS).astype(int)]
    manifest = Manifest(
        **msgspec.structs.asdict(frontend),
        **description,
        format_version=lowest_format(frontend, description.get("smoothing", Smoothing())),
        probe_inputs=tuple(probe_inputs(frontend).tolist()),
        test_vectors=tuple(
            Vector(tuple(rows[i].tolist()), tuple(expected[i].tolist())) for i in chosen
        ),
    )
    graph = _graph(fitted, rows.shape[1], len(manifest.labels))
    onnx.helper.set_model_props(graph, {METADATA_KEY: msgspec.json.encode(manifest).decode()})
    data: bytes = graph.SerializeToString()
    if len(data) > MAX_MODEL_BYTES:
        raise ModelError(
            f"the model would take {len(data) >> 20} MB, and the agent loads at most "
            f"{MAX_MODEL_BYTES >> 20}. Lower max_rows under [classifier], or use fewer features."
        )
    try:
        found = Model(data).predict(rows)
        if not (error := np.abs(found - expected).max()) <= PROBABILITY_TOLERANCE:
            raise ModelError(f"a probability is off by {error:.2g}.")
    except ModelError as cause:
        raise ModelError(
            f"ONNX does not agree with scikit-learn ({str(cause).partition('. ')[0].rstrip('.')}), "
            "so no model was written. Upgrade onnxruntime and skl2onnx, or use another classifier."
        ) from None
    return data


def _graph(fitted: Pipeline, n_columns: int, n_labels: int) -> onnx.ModelProto:
    *scaling, (name, estimator) = fitted.steps
    if isinstance(estimator, Classifier):
        graph = Graph()
        x = graph.input
        for _, scaler in scaling:
            x = graph.op("Div", graph.op("Sub", x, scaler.mean_), scaler.scale_)
        return graph.model(estimator.add_scores(graph, x), n_columns, n_labels)

    # Importing every converter takes seconds.
    from skl2onnx import convert_sklearn
    from skl2onnx.common.data_types import FloatTensorType

    if isinstance(estimator, LinearDiscriminantAnalysis):
        estimator = _as_logistic(estimator)
    model: onnx.ModelProto = convert_sklearn(
        Pipeline([*scaling, (name, estimator)]),
        "classifier",
        [("inputs", FloatTensorType([None, n_columns]))],
        target_opset=OPSETS,
        options={id(estimator): {"zipmap": False}},
    )
    # skl2onnx lists these in no fixed order, and the same seed should give the same bytes.
    model.opset_import.sort(key=lambda opset: opset.domain)
    return model


def _as_logistic(lda: LinearDiscriminantAnalysis) -> LogisticRegression:
    """The same linear model. With two classes, skl2onnx's LDA doubles the log odds."""
    logistic = LogisticRegression()
    logistic.coef_, logistic.intercept_, logistic.classes_ = lda.coef_, lda.intercept_, lda.classes_
    return logistic
