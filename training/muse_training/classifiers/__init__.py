"""Every classifier that a recipe can name: its settings, and the estimator that they build.

To add one, subclass `Settings` and list it in `AnyClassifier`. The estimator is one that skl2onnx
converts, or a subclass of `base.Classifier`.
"""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from msgspec import Meta, Struct, field
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from muse_training.classifiers.bayesian_mlp import BayesianMlp
from muse_training.classifiers.kernels import ProbabilisticNetwork, RbfNetwork
from muse_training.classifiers.naive_bayes import Pool, PooledNaiveBayes
from muse_training.classifiers.neighbours import IB1, WeightedNeighbours
from muse_training.classifiers.toeplitz import ToeplitzLda

Positive = Annotated[float, Meta(ge=1e-6, le=1e6)]
Rows = Annotated[int, Meta(ge=10, le=1_000_000)]
# The limit for classifiers that compute a table of rows × rows, or keep every row in the model.
FewRows = Annotated[int, Meta(ge=10, le=10_000)]


class Problem(NamedTuple):
    """What an estimator is built for. Its classes are indices into `labels`.

    Attributes:
        counts: How many rows each label has.
        n_channels: How many channels a row holds. Each has an equal share of consecutive columns.
    """

    labels: tuple[str, ...]
    counts: tuple[int, ...]
    n_channels: int
    seed: int


class Settings(Struct, tag_field="kind", frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A recipe's [classifier] table.

    Attributes:
        max_rows: The most rows to learn from. If there are more, evenly spaced ones are taken.
        standardise: Whether columns are first scaled to zero mean and unit variance.
        weighs_labels: Whether the classifier itself makes rare labels count as much as common ones.
            If not, rows of the common labels are left out until the counts match.
    """

    max_rows: Rows = 100_000
    standardise: ClassVar[bool] = True
    weighs_labels: ClassVar[bool] = True

    def build(self, problem: Problem) -> Any:
        """An unfitted estimator."""
        raise NotImplementedError


class Weighted(Settings, frozen=True, kw_only=True):
    """A classifier that balances its labels, and then multiplies each by its `label_weights`."""

    label_weights: dict[str, Positive] = field(default_factory=dict)

    def shares(self, problem: Problem) -> list[float]:
        """How much each label counts, 1 by default."""
        return [self.label_weights.get(label, 1.0) for label in problem.labels]

    def class_weight(self, problem: Problem) -> dict[int, float]:
        """The weight of one row of each class."""
        mean = sum(problem.counts) / len(problem.counts)
        pairs = zip(self.shares(problem), problem.counts, strict=True)
        return {code: share * mean / count for code, (share, count) in enumerate(pairs)}


class Logistic(Weighted, tag="logistic", frozen=True):
    """Logistic regression. `C` is the inverse of the penalty on its weights."""

    C: Positive = 1.0

    def build(self, problem: Problem) -> Any:
        return LogisticRegression(C=self.C, class_weight=self.class_weight(problem), max_iter=1000)


class Lda(Weighted, tag="lda", frozen=True):
    """Linear discriminant analysis. `shrinkage` defaults to Ledoit and Wolf's estimate."""

    shrinkage: Annotated[float, Meta(ge=0, le=1)] | None = None

    def build(self, problem: Problem) -> Any:
        shrinkage = "auto" if self.shrinkage is None else self.shrinkage
        shares = self.shares(problem)
        return LinearDiscriminantAnalysis("lsqr", shrinkage, [x / sum(shares) for x in shares])


class Toeplitz(Settings, tag="toeplitz_lda", frozen=True):
    """See `ToeplitzLda`."""

    # Scaling each column alone would break the assumption that the noise is the same along a
    # series.
    standardise: ClassVar[bool] = False

    def build(self, problem: Problem) -> Any:
        return ToeplitzLda(problem.n_channels)


class Forest(Weighted, tag="forest", frozen=True):
    """A random forest."""

    trees: Annotated[int, Meta(ge=1, le=1000)] = 60
    max_depth: Annotated[int, Meta(ge=1, le=32)] = 10
    min_leaf_rows: Annotated[int, Meta(ge=1, le=10_000)] = 5
    max_rows: Rows = 20_000
    # Trees need no scaling, and rounding the scaled values to float32 would move rows across
    # thresholds.
    standardise: ClassVar[bool] = False

    def build(self, problem: Problem) -> Any:
        return RandomForestClassifier(
            self.trees,
            max_depth=self.max_depth,
            min_samples_leaf=self.min_leaf_rows,
            class_weight=self.class_weight(problem),
            random_state=problem.seed,
        )


class Mlp(Settings, tag="mlp", frozen=True):
    """A perceptron with one hidden layer, trained by L-BFGS with a fixed weight `penalty`."""

    units: Annotated[int, Meta(ge=1, le=512)] = 20
    activation: Literal["logistic", "tanh", "relu"] = "logistic"
    penalty: Positive = 1.0
    iterations: Annotated[int, Meta(ge=1, le=10_000)] = 150
    max_rows: Rows = 20_000
    weighs_labels: ClassVar[bool] = False

    def build(self, problem: Problem) -> Any:
        return MLPClassifier(
            (self.units,),
            self.activation,
            solver="lbfgs",
            alpha=self.penalty,
            max_iter=self.iterations,
            random_state=problem.seed,
        )


class Bayesian(Settings, tag="bayesian_mlp", frozen=True):
    """See `BayesianMlp`."""

    units: Annotated[int, Meta(ge=1, le=64)] = 19
    iterations: Annotated[int, Meta(ge=2, le=1000)] = 30
    max_rows: FewRows = 1500
    weighs_labels: ClassVar[bool] = False

    def build(self, problem: Problem) -> Any:
        return BayesianMlp(self.units, self.iterations, problem.seed)


class NaiveBayes(Settings, tag="naive_bayes", frozen=True):
    """See `PooledNaiveBayes`."""

    pool: Pool = "none"
    equal_priors: bool = True
    standardise: ClassVar[bool] = False

    def build(self, problem: Problem) -> Any:
        return PooledNaiveBayes(self.pool, problem.n_channels, self.equal_priors)


class Ib1(Settings, tag="ib1", frozen=True):
    """See `IB1`."""

    max_rows: FewRows = 3000
    standardise: ClassVar[bool] = False
    weighs_labels: ClassVar[bool] = False

    def build(self, problem: Problem) -> Any:
        return IB1()


class Wdnn(Settings, tag="wdnn", frozen=True):
    """See `WeightedNeighbours`."""

    passes: Annotated[int, Meta(ge=0, le=20)] = 3
    max_rows: FewRows = 2000
    weighs_labels: ClassVar[bool] = False

    def build(self, problem: Problem) -> Any:
        return WeightedNeighbours(self.passes)


class Pnn(Settings, tag="pnn", frozen=True):
    """See `ProbabilisticNetwork`."""

    width: Positive | None = None
    max_rows: FewRows = 3000

    def build(self, problem: Problem) -> Any:
        return ProbabilisticNetwork(self.width)


class Rbf(Settings, tag="rbf", frozen=True):
    """See `RbfNetwork`."""

    units: Annotated[int, Meta(ge=1, le=1000)] = 40
    width: Positive = 0.7
    C: Positive = 10.0
    max_rows: Rows = 20_000

    def build(self, problem: Problem) -> Any:
        return RbfNetwork(self.units, self.width, self.C, problem.seed)


AnyClassifier = (
    Logistic | Lda | Toeplitz | Forest | Mlp | Bayesian | NaiveBayes | Ib1 | Wdnn | Pnn | Rbf
)
