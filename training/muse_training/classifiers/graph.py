"""Writes the arithmetic of our own classifiers as an ONNX graph."""

from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

# The oldest onnxruntime that the agent admits runs these.
OPSETS = {"": 18, "ai.onnx.ml": 3}
_IR_VERSION = 8

Operand = str | float | NDArray[Any]


class Graph:
    """A graph with float32 input and output that computes in float64, to settle ties as NumPy does.

    Attributes:
        input: The name of the rows to classify, shape (rows, columns).
    """

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []
        self.input = self.op("Cast", "inputs", to=TensorProto.DOUBLE)

    def op(self, operator: str, *operands: Operand, **attributes: Any) -> str:
        """Add a node and return its result's name. Operands are such names, or constants."""
        inputs = [x if isinstance(x, str) else self._constant(x) for x in operands]
        name = f"n{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return name

    def affine(self, x: str, weights: Operand, bias: Operand) -> str:
        """`x @ weights + bias`."""
        return self.op("Add", self.op("MatMul", x, weights), bias)

    def reduce(self, how: str, x: str) -> str:
        """The Sum, Min or LogSumExp of each row, shape (rows, 1)."""
        return self.op(f"Reduce{how}", x, np.array([1], np.int64))

    def squared_distances(self, x: str, points: NDArray[np.float64]) -> str:
        """From each row to each of `points`, shape (rows, points)."""
        cross = self.affine(x, -2 * points.T, np.vecdot(points, points))
        return self.op("Add", cross, self.reduce("Sum", self.op("Mul", x, x)))

    def model(self, scores: str, n_columns: int, n_labels: int) -> onnx.ModelProto:
        """Finish the graph, given log probabilities that need not be normalised."""
        shares = self.op("Softmax", scores, axis=1)
        last = helper.make_node("Cast", [shares], ["probabilities"], to=TensorProto.FLOAT)
        graph = helper.make_graph(
            [*self._nodes, last],
            "classifier",
            [helper.make_tensor_value_info("inputs", TensorProto.FLOAT, [None, n_columns])],
            [helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, [None, n_labels])],
            self._constants,
        )
        opsets = [helper.make_opsetid("", OPSETS[""])]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)

    def _constant(self, value: float | NDArray[Any]) -> str:
        name = f"c{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name
