import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.datasets import make_circles, make_classification
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from muse_training.classifiers.bayesian_mlp import BayesianMlp, _Network
from muse_training.classifiers.kernels import ProbabilisticNetwork, RbfNetwork
from muse_training.classifiers.naive_bayes import PooledNaiveBayes
from muse_training.classifiers.neighbours import IB1, WeightedNeighbours
from muse_training.classifiers.toeplitz import ToeplitzLda, block_toeplitz


def problem(flip_y=0.0):
    x, y = make_classification(
        600, 6, n_informative=4, n_classes=3, weights=[0.5, 0.3], flip_y=flip_y, random_state=0
    )
    return x[:300], y[:300], x[300:], y[300:]


@pytest.mark.slow
@parametrize_with_checks(
    [
        PooledNaiveBayes(),
        IB1(),
        WeightedNeighbours(),
        ProbabilisticNetwork(),
        RbfNetwork(),
        BayesianMlp(units=5),
        ToeplitzLda(),
    ]
)
def test_scikit_learn_s_estimator_checks(estimator, check):
    check(estimator)


def test_naive_bayes_matches_scikit_learn():
    x, y, new, _ = problem()
    found = PooledNaiveBayes(equal_priors=False).fit(x, y).predict_proba(new)
    np.testing.assert_allclose(found, GaussianNB().fit(x, y).predict_proba(new), atol=1e-6)


@pytest.mark.parametrize(
    ("pool", "groups"), [("electrodes", [[0, 3], [1, 4], [2, 5]]), ("time", [[0, 1, 2], [3, 4, 5]])]
)
def test_pooled_columns_share_one_normal_distribution(pool, groups):
    x, y, new, _ = problem()
    scores = [
        sum(stats.norm(*stats.norm.fit(x[y == c][:, g])).logpdf(new[:, g]).sum(1) for g in groups)
        for c in range(3)
    ]
    found = PooledNaiveBayes(pool, n_channels=2).fit(x, y).predict_proba(new)
    np.testing.assert_allclose(found, softmax(scores, axis=0).T, atol=1e-6)


def test_ib1_is_the_nearest_neighbour_on_ranges():
    x, y, new, _ = problem()
    x, new = x * 10.0 ** np.arange(6), new * 10.0 ** np.arange(6)
    expected = make_pipeline(MinMaxScaler(), KNeighborsClassifier(1)).fit(x, y).predict(new)
    np.testing.assert_array_equal(IB1().fit(x, y).predict(new), expected)


def test_the_probabilistic_network_compares_kernel_densities():
    x, y, new, _ = problem()
    scores = [KernelDensity(bandwidth=1.5).fit(x[y == c]).score_samples(new) for c in range(3)]
    found = ProbabilisticNetwork(1.5).fit(x, y).predict_proba(new)
    np.testing.assert_allclose(found, softmax(scores, axis=0).T, atol=1e-6)


@pytest.mark.slow
def test_learnt_weights_lower_the_leave_one_out_error_and_withstand_wrong_labels():
    x, y, new, truth = problem(flip_y=0.25)
    distances = np.linalg.norm(x[:, None] - x, axis=2) + np.diag([np.inf] * len(x))
    models = [WeightedNeighbours(passes).fit(x, y) for passes in (0, 1, 3)]
    errors = [np.mean(y[(distances / m.weights_).argmin(axis=1)] != y) for m in models]
    assert errors[0] > errors[1] >= errors[2]
    assert models[0].score(new, truth) == KNeighborsClassifier(1).fit(x, y).score(new, truth)
    assert models[2].score(new, truth) > models[0].score(new, truth)


def test_only_a_misclassified_example_joins_the_store():
    model = WeightedNeighbours().fit([[0], [1], [10], [11]], ["a", "a", "b", "b"])
    assert model.predict([[30]]) == ["b"]
    model.partial_fit([[0.5], [30], [31]], ["a", "a", "a"])
    assert model.examples_.ravel().tolist() == [0, 1, 10, 11, 30]
    assert model.predict([[29], [12]]).tolist() == ["a", "b"]


@pytest.mark.parametrize("model", [RbfNetwork(random_state=0), BayesianMlp(8, random_state=0)])
def test_the_networks_learn_a_ring(model):
    x, y = make_circles(400, noise=0.1, factor=0.4, random_state=0)
    assert model.fit(x[:200], y[:200]).score(x[200:], y[200:]) > 0.95


@pytest.mark.slow
def test_the_evidence_penalises_weights_more_on_noise_than_on_structure():
    x, y, _, _ = problem()
    real = BayesianMlp(10, 60, 0).fit(x, y)
    noise = BayesianMlp(10, 60, 0).fit(x, np.random.default_rng(0).permutation(y))
    assert noise.alpha_ > 10 * real.alpha_
    assert noise.beta_ < real.beta_ / 5
    assert 0 < noise.n_effective_ < real.n_effective_ < 7 * 10 + 11 * 3


def test_the_curvature_matches_a_numerical_jacobian():
    x, y, _, _ = problem()
    network = _Network(x[:40], np.eye(3)[y[:40]], 4)
    weights = np.random.default_rng(0).normal(0, 0.5, network.n_weights)

    def errors(weights):
        return (network._forward(weights)[1] - network.targets).ravel()

    steps = 1e-6 * np.eye(len(weights))
    jacobian = np.column_stack([(errors(weights + s) - errors(weights - s)) / 2e-6 for s in steps])
    curvature, gradient = network.linearise(weights)
    np.testing.assert_allclose(curvature, jacobian.T @ jacobian, atol=1e-7)
    np.testing.assert_allclose(gradient, jacobian.T @ errors(weights), atol=1e-7)


def test_the_toeplitz_covariance_is_the_biased_cross_correlation():
    noise = np.random.default_rng(0).normal(size=(30, 2, 5)).cumsum(axis=2)
    found = block_toeplitz(noise).reshape(2, 5, 2, 5)
    for one, other in np.ndindex(2, 2):
        by_lag = np.mean([np.correlate(row[other], row[one], "full") for row in noise], axis=0) / 5
        np.testing.assert_allclose(found[one, 0, other], by_lag[4:])
        np.testing.assert_allclose(found[one, 4, other], by_lag[:5])
    assert np.linalg.eigvalsh(found.reshape(10, 10)).min() > 0


def test_with_many_trials_of_stationary_noise_toeplitz_lda_is_plain_lda():
    rng = np.random.default_rng(0)
    y = rng.choice(3, 30_000, p=[0.6, 0.3, 0.1])
    x = (rng.normal(size=(len(y), 12)) + rng.normal(0, 0.4, (3, 12))[y]) * np.repeat([1, 20], 6) + 5
    expected = LinearDiscriminantAnalysis(priors=[1 / 3] * 3).fit(x, y).predict_proba(x[:200])
    np.testing.assert_allclose(ToeplitzLda(2).fit(x, y).predict_proba(x[:200]), expected, atol=0.05)
