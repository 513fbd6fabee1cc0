"""Regularised learning on n rows a_r with targets b_r: the mean loss of the a_r · w, plus a regulariser."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from netopt.arrays import Array, Sparse
from netopt.errors import InputError, quoted
from netopt.inputs.files import is_frame
from netopt.inputs.memory import require_memory
from netopt.inputs.settings import SEED, Number, SettingError, Whole, choice
from netopt.network.graph import Network
from netopt.problems.composite.blocks import scale_entries
from netopt.problems.composite.problem import Composite, Split, TokenProblem, in_blocks, sparse_matrix
from netopt.problems.costs import finite_array
from netopt.problems.datasets.arrays import from_python
from netopt.problems.datasets.dataset import TableOptions
from netopt.problems.datasets.labels import Label, signs
from netopt.problems.layout import Layout
from netopt.problems.losses.catalogue import LOSS_OF_KIND
from netopt.problems.penalties import PenaltySettings

KAPPA = 0.5
_BINS = 10  # of a target that is no label


def _python_value(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


class LearningSettings(PenaltySettings):
    seed: Whole | None = Field(default=None, ge=0, description=SEED)
    kappa: Number | None = Field(
        default=None, ge=0, description="the l1 term's weight against the l2 term's, 0 or more"
    )
    intercept: bool = Field(default=False, description="true or false")
    standardize: bool = Field(default=False, description="true or false")
    split: Annotated[Literal["blocks", "random", "label"], choice] = "blocks"
    concentration: Number = Field(default=0.5, gt=0, description="a number above 0; the smaller, the more uneven")
    weights: Annotated[Literal["uniform", "stationary"], choice] = "uniform"
    categories: Annotated[Literal["one_hot"] | None, choice] = None
    missing: Annotated[Literal["drop"] | None, choice] = None
    positive: Annotated[Label | None, BeforeValidator(_python_value)] = Field(
        default=None, description="the label that counts as +1, against all others"
    )


class Learning(TokenProblem):
    """`features` is a dense or sparse matrix or a pandas frame with a row for each target. `names` names its columns.

    The other keywords are the config's: `lambda_`, `intercept`, `standardize`, `split`, `lower`, and so on. With
    `categories="one_hot"` a column of text becomes a feature for each of its values, and `missing="drop"` leaves out
    the rows with a missing value. A classifier's `positive` is the label that counts as +1, against all others.
    """

    _kind: str  # a key of LOSS_OF_KIND

    def __init__(
        self, features: Any, targets: ArrayLike, *, names: Sequence[Hashable] | None = None, **options: Any
    ) -> None:
        self._settings = settings = LearningSettings(**options)
        self._loss = LOSS_OF_KIND[self._kind]
        self._dense = not hasattr(features, "tocsr")
        reading = TableOptions(self._loss.takes_labels, categories=settings.categories, missing=settings.missing)
        data = from_python(features, targets, _column_names(features, targets, names), reading)
        self._matrix = sparse_matrix("features", data.features, by_columns=self._kind == "lasso")  # it has no dual
        self._names = data.names or ()
        self._notes = list(data.notes)
        if reading.labelled:
            self._targets, notes = signs(np.asarray(data.targets), settings.positive, self._kind)
            self._notes += notes
        elif settings.positive is None:
            self._targets = finite_array("targets", data.targets)
        else:
            raise SettingError("problem.positive belongs to the kinds logistic and svm. Remove it.", "problem.positive")
        for key, owner in (("penalty", "lasso"), ("kappa", "elastic_net")):
            if getattr(settings, key) is not None and self._kind != owner:
                raise SettingError(f"problem.{key} belongs to the kind {owner}. Remove it.", f"problem.{key}")
        if self._kind == "lasso":
            self._ridge = 0.0
            self._penalty = settings.penalty_of(settings.penalty or "l1", settings.lambda_)
        else:
            usual_kappa = KAPPA if self._kind == "elastic_net" else 0.0
            kappa = usual_kappa if settings.kappa is None else settings.kappa
            self._ridge = settings.lambda_
            self._penalty = settings.penalty_of("l1" if kappa else None, kappa * settings.lambda_)

    def _composite(self, network: Network) -> Composite:
        from scipy.sparse import csr_array, hstack

        settings = self._settings
        matrix = self._matrix
        targets = self._targets
        names = self._names
        rows = matrix.shape[0]
        means = np.zeros(1)
        scales = np.ones(1)
        level = 0.0
        if settings.standardize:
            matrix, means, scales = _standardized(matrix, centre=settings.intercept and self._dense)
        if settings.intercept:
            level = 0.0 if self._loss.takes_labels else float(targets.mean())
            ones = csr_array(np.ones((rows, 1))).asformat(matrix.format)
            matrix = hstack([matrix, ones], format=matrix.format)
            targets = targets - level
            names = [*names, "intercept"]
        if self._penalty.boxed and (settings.intercept or settings.standardize):
            raise InputError(
                "problem.lower and problem.upper would limit the intercept, or weights in standardised units. "
                "Remove the limits, or prepare the data yourself."
            )
        restore = partial(_restore, means, scales, level, settings.intercept)
        layout = Layout(("feature", "weight"), names, (len(names),), restore)
        return Composite(
            self._kind,
            layout,
            matrix,
            self._loss,
            targets,
            1 / rows,
            ridge=self._ridge,
            penalty=self._penalty,
            split=partial(_split, settings, targets),
            by_visits=settings.weights == "stationary",
            notes=tuple(self._notes),
        )


def _column_names(features: Any, targets: Any, names: Sequence[Hashable] | None) -> Sequence[Hashable]:
    """Return the names of the features' columns, once the shapes of all three arguments are known to fit."""
    shape = features.shape if hasattr(features, "tocsr") or is_frame(features) else _shape("features", features)
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"features has the shape {shape}. Give a matrix, with at least one row and column.")
    rows, columns = shape
    if names is None:
        names = list(getattr(features, "columns", ())) or range(columns)
    names = names if isinstance(names, range) else list(names)
    if _shape("targets", targets) != (rows,) or len(names) != columns:
        raise InputError(
            f"There are {rows:,} rows of {columns:,} features, targets of the shape {np.shape(targets)} and "
            f"{len(names):,} names. Give one target a row, and one name a feature."
        )
    return names


def _shape(name: str, values: Any) -> tuple[int, ...]:
    try:
        return np.shape(values)
    except ValueError:
        raise InputError(f"{name} is {quoted(values)}. Give real numbers, in rows of equal length.") from None


def _standardized(matrix: Sparse, centre: bool) -> tuple[Sparse, Array, Array]:
    """Columns of variance 1. Sparse ones are not centred, which would fill them in."""
    columns = matrix.tocsc()
    rows = matrix.shape[0]
    counts = np.diff(columns.indptr)
    means = columns.sum(axis=0) / rows
    owner = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    squares = np.bincount(owner, (columns.data - means[owner]) ** 2, len(counts)) + (rows - counts) * means**2
    spreads = np.sqrt(squares / rows)
    scales = np.where(spreads > 1e-12 * abs(means), spreads, 1.0)
    if centre:
        what = f"Centring {rows:,} rows of {len(means):,} features"
        require_memory(16 * rows * len(means), what, "Remove problem.standardize, or use fewer features.")
        return sparse_matrix("features", (columns.toarray() - means) / scales), means, scales
    scaled = columns.copy() if columns is matrix else columns
    scale_entries(owner.view(np.uint32), scaled.data, 1 / scales, scaled.data)
    return scaled, np.zeros(1), scales


def _restore(means: Array, scales: Array, level: float, intercept: bool, x: Array) -> Array:
    if not intercept:
        return x / scales
    weights = x[:-1] / scales
    return np.append(weights, x[-1] + level - (weights * means).sum())


def _split(settings: LearningSettings, targets: Array, items: int, nodes: int, of_rows: bool) -> Split:
    rng = np.random.default_rng([settings.seed or 0, 3])
    if settings.split != "label":
        return in_blocks(rng.permutation(items) if settings.split == "random" else np.arange(items), nodes)
    if not of_rows:
        raise InputError(
            "problem.split is label, which deals out rows, but this method's nodes hold columns. "
            "Set it to blocks or random, or use a dual method such as mc_dca."
        )
    classes = np.unique(targets, return_inverse=True)[1]
    if classes.max() >= _BINS:
        classes = np.argsort(np.argsort(targets, kind="stable")) * _BINS // items
    holders = np.empty(items, np.int64)
    for label in np.unique(classes):  # each class is spread over the nodes by shares of its own
        members = classes == label
        holders[members] = rng.choice(nodes, members.sum(), p=rng.dirichlet(np.full(nodes, settings.concentration)))
    sizes = np.bincount(holders, minlength=nodes)
    return Split(np.argsort(holders, kind="stable"), np.concatenate([[0], sizes.cumsum()]))


class Ridge(Learning):
    """(1/n) Σ ½ (a_r · w − b_r)² + (λ/2) ‖w‖²"""

    _kind = "ridge"


class Logistic(Learning):
    """(1/n) Σ ln(1 + exp(−y_r a_r · w)) + (λ/2) ‖w‖², with y = +1 for `positive`, or the larger of two labels."""

    _kind = "logistic"


class SVM(Learning):
    """(1/n) Σ max(0, 1 − y_r a_r · w) + (λ/2) ‖w‖², with y = +1 for `positive`, or the larger of two labels."""

    _kind = "svm"


class Lasso(Learning):
    """(1/n) Σ ½ (a_r · w − b_r)² + λ ‖w‖₁, or with `penalty` l0, MCP or SCAD of the strength λ."""

    _kind = "lasso"


class ElasticNet(Learning):
    """(1/n) Σ ½ (a_r · w − b_r)² + λ (½ ‖w‖² + `kappa` ‖w‖₁)"""

    _kind = "elastic_net"
