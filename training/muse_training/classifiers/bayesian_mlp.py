"""A multilayer perceptron whose weight penalty is estimated from the Bayesian evidence."""

import numpy as np
from scipy import linalg
from scipy.special import expit
from sklearn.utils import check_random_state

from muse_agent.samples import Floats
from muse_training.classifiers.base import Classifier, Ints
from muse_training.classifiers.graph import Graph

# A step's cost grows with the cube of the number of weights, so wider rows are reduced to this many
# principal components.
_MAX_INPUTS = 48
_LEAST = 1e-12
_MAX_DAMPING = 1e10
_TOLERANCE = 1e-4
# The penalty stays fixed for this many steps. The evidence approximation holds only near a minimum,
# and applied from the start it can shrink every weight to zero.
_FREE_STEPS = 5


class BayesianMlp(Classifier):
    """One tanh layer and logistic outputs, trained on squared error with Bayesian regularisation.

    Levenberg-Marquardt minimises beta × (squared errors) + alpha × (squared weights). After each
    step both are estimated again from the effective number of weights, so no validation set is
    needed. MacKay, Neural Computation 4(3), 1992; Foresee and Hagan, Proc. ICNN, 1997.

    Attributes:
        alpha_: The precision of the weights' prior.
        beta_: The precision of the errors.
        n_effective_: How many weights the data determine.
    """

    def __init__(
        self, units: int = 19, max_iter: int = 30, random_state: int | None = None
    ) -> None:
        self.units = units
        self.max_iter = max_iter
        self.random_state = random_state

    def _fit(self, rows: Floats, codes: Ints) -> None:
        axes = np.eye(rows.shape[1])
        if rows.shape[1] > _MAX_INPUTS:
            axes = linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[2][:_MAX_INPUTS].T
        network = _Network(rows @ axes, np.eye(len(self.classes_))[codes], self.units)
        spread = (axes.shape[1] + 1) ** -0.5
        start = check_random_state(self.random_state).normal(0, spread, network.n_weights)
        hidden, output = network.layers(self._train(network, start))
        self.hidden_weights_, self.hidden_bias_ = axes @ hidden[:-1], hidden[-1]
        self.output_weights_, self.output_bias_ = output[:-1], output[-1]

    def _train(self, network: "_Network", weights: Floats) -> Floats:
        self.alpha_, self.beta_, damping = 0.01, 1.0, 1.0
        identity = np.eye(len(weights))

        def cost(weights: Floats) -> float:
            penalty = self.alpha_ * float(weights @ weights)
            return self.beta_ * network.squared_error(weights) + penalty

        for step in range(1, self.max_iter + 1):
            self.n_iter_, previous_alpha = step, self.alpha_
            curvature, gradient = network.linearise(weights)
            if step > min(_FREE_STEPS, self.max_iter - 1):
                self._weigh_evidence(network, weights, curvature)
            before = cost(weights)
            while damping < _MAX_DAMPING:
                hessian = self.beta_ * curvature + (self.alpha_ + damping) * identity
                slope = self.beta_ * gradient + self.alpha_ * weights
                moved = weights - linalg.cho_solve(linalg.cho_factor(hessian), slope)
                if cost(moved) < before:
                    weights, damping = moved, damping / 4
                    break
                damping *= 8
            progress = max(1 - cost(weights) / before, abs(self.alpha_ / previous_alpha - 1))
            if progress < _TOLERANCE and step > _FREE_STEPS:
                break
        return weights

    def _weigh_evidence(self, network: "_Network", weights: Floats, curvature: Floats) -> None:
        factor = linalg.cholesky(self.beta_ * curvature + self.alpha_ * np.eye(len(weights)))
        inverse, _ = linalg.lapack.dtrtri(factor)
        self.n_effective_ = max(len(weights) - self.alpha_ * float((inverse**2).sum()), _LEAST)
        spare = max(network.targets.size - self.n_effective_, 1.0)
        # Separable classes drive the error to zero, and pure noise drives the weights to zero. The
        # bounds keep the Hessian well enough conditioned for float64.
        self.alpha_ = float(
            np.clip(self.n_effective_ / (2 * weights @ weights + _LEAST), 1e-4, 1e4)
        )
        self.beta_ = min(spare / (2 * network.squared_error(weights) + _LEAST), 1e4)

    def _scores(self, rows: Floats) -> Floats:
        hidden = np.tanh(rows @ self.hidden_weights_ + self.hidden_bias_)
        scores: Floats = np.log(expit(hidden @ self.output_weights_ + self.output_bias_) + 1e-6)
        return scores

    def add_scores(self, graph: Graph, x: str) -> str:
        hidden = graph.op("Tanh", graph.affine(x, self.hidden_weights_, self.hidden_bias_))
        outputs = graph.op("Sigmoid", graph.affine(hidden, self.output_weights_, self.output_bias_))
        return graph.op("Log", graph.op("Add", outputs, 1e-6))


class _Network:
    """The training error as a function of one flat vector of weights."""

    def __init__(self, rows: Floats, targets: Floats, units: int) -> None:
        self.targets = targets
        self._inputs = _with_bias(rows)
        self._units = units
        self._n_hidden = self._inputs.shape[1] * units
        self.n_weights = self._n_hidden + (units + 1) * targets.shape[1]
        # Between two hidden weights, JᵀJ sums (input × input) × (slope × slope) over the rows.
        # Each product is symmetric, so one triangle of each does a quarter of the work.
        first, second, by_inputs = _pairs(self._inputs.shape[1])
        self._input_pairs = self._inputs[:, first] * self._inputs[:, second]
        *self._unit_pairs, by_units = _pairs(units)
        places = by_inputs[:, None, :, None] * len(self._unit_pairs[0]) + by_units[None, :, None, :]
        self._places = places.reshape(self._n_hidden, self._n_hidden)

    def layers(self, weights: Floats) -> tuple[Floats, Floats]:
        """Shapes (inputs + 1, units) and (units + 1, classes). The last rows are the biases."""
        hidden, output = np.split(weights, [self._n_hidden])
        return hidden.reshape(-1, self._units), output.reshape(-1, self._units + 1).T

    def squared_error(self, weights: Floats) -> float:
        return float(((self._forward(weights)[1] - self.targets) ** 2).sum())

    def linearise(self, weights: Floats) -> tuple[Floats, Floats]:
        """JᵀJ and Jᵀe, where J is the Jacobian of the errors e."""
        hidden, outputs = self._forward(weights)
        n, to_outputs = self._n_hidden, self.layers(weights)[1][:-1]
        unit_slopes, output_slopes = 1 - hidden[:, :-1] ** 2, outputs * (1 - outputs)
        errors = (outputs - self.targets) * output_slopes
        of_hidden = self._inputs.T @ (errors @ to_outputs.T * unit_slopes)
        gradient = np.concatenate([of_hidden.ravel(), (errors.T @ hidden).ravel()])

        first, second = self._unit_pairs
        products = output_slopes**2 @ (to_outputs[first] * to_outputs[second]).T
        products *= unit_slopes[:, first] * unit_slopes[:, second]
        curvature = np.zeros((self.n_weights, self.n_weights))
        curvature[:n, :n] = (self._input_pairs.T @ products).take(self._places)
        by_weight = (self._inputs[:, :, None] * unit_slopes[:, None, :]).reshape(-1, n)
        for k, slope in enumerate(output_slopes.T):
            # An output depends on the hidden layer and on its own weights alone.
            own = slice(n + k * hidden.shape[1], n + (k + 1) * hidden.shape[1])
            weighted = hidden * slope[:, None] ** 2
            curvature[own, own] = weighted.T @ hidden
            curvature[own, :n] = weighted.T @ by_weight * np.resize(to_outputs[:, k], n)
            curvature[:n, own] = curvature[own, :n].T
        return curvature, gradient

    def _forward(self, weights: Floats) -> tuple[Floats, Floats]:
        hidden_weights, output_weights = self.layers(weights)
        hidden = _with_bias(np.tanh(self._inputs @ hidden_weights))
        return hidden, expit(hidden @ output_weights)


def _with_bias(rows: Floats) -> Floats:
    return np.column_stack([rows, np.ones(len(rows))])


def _pairs(n: int) -> tuple[Ints, Ints, Ints]:
    """Index the unordered pairs of `n` things.

    Returns each pair's first and second member, and an (n, n) table of each pair's position.
    """
    first, second = np.triu_indices(n)
    place = np.empty((n, n), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    return first, second, place
