"""What a loss supplies to the methods, the metrics and the reference solver.

A row a with the target b gives the prediction z = a · x. Its loss is a convex function φ(u) of one argument: the
residual u = z − b, or for a label b = ±1 the margin u = b z. The token of a primal method carries each row's u.
"""

from typing import ClassVar, NamedTuple, TypeVar

from netopt.arrays import Array

Numbers = TypeVar("Numbers", float, Array)


class _NoFields(NamedTuple):
    """An empty NamedTuple, which a kernel can take as an argument and dispatch on."""


class Loss(_NoFields):
    """A loss φ(u). A new one derives from `ResidualLoss` or `MarginLoss`.

    Other code asks a loss for its properties, and never tests which loss it is. The methods whose docstrings say
    "compiled" are called from kernels through `netopt.problems.losses.kernels`, so they are written for Numba, and
    cannot read the attributes of `self`.
    """

    #: What messages call the loss.
    name: ClassVar[str]
    #: Whether the targets are the labels −1 and +1.
    takes_labels: ClassVar[bool]
    #: Whether φ has a continuous `slope`. The primal and the consensus methods need that.
    smooth: ClassVar[bool] = True
    #: Whether the loss has a `dual_step` and a `duality_gap`. The dual methods need them.
    has_dual_step: ClassVar[bool] = False
    #: Whether the loss is exactly ½ (z − b)², for which there are faster sums and finer certificates.
    quadratic: ClassVar[bool] = False
    #: Whether φ'' has a lower bound above 0.
    strongly_convex: ClassVar[bool] = False
    #: The upper bound on φ''. For a loss that is not smooth, it only scales the note on slow runs.
    curvature_bound: ClassVar[float] = 1.0

    # As empty tuples, all losses would be equal.
    __eq__ = object.__eq__
    __ne__ = object.__ne__
    __hash__ = object.__hash__

    @property
    def conjugate_curvature(self) -> float:
        """The lower bound on the curvature of φ's convex conjugate."""
        return 1 / self.curvature_bound if self.smooth else 0.0

    def argument(self, z: Numbers, target: Numbers) -> Numbers:
        """Return u for the prediction z. It is compiled, and also takes arrays."""
        raise NotImplementedError

    def chain_rule(self, slope: Numbers, target: Numbers) -> Numbers:
        """Turn a derivative in u into the derivative in z. It is compiled, and also takes arrays."""
        raise NotImplementedError

    def value(self, u: float) -> float:
        """Return φ(u). It is compiled."""
        raise NotImplementedError

    def slope(self, u: float) -> float:
        """Return φ'(u), if the loss is `smooth`. It is compiled."""
        raise NotImplementedError

    def values(self, u: Array) -> Array:
        """Return φ of each entry, with NumPy."""
        raise NotImplementedError

    def derivatives(self, u: Array, weights: Array | float, smoothing: float) -> tuple[Array, Array]:
        """Return weights · φ'(u) and weights · φ''(u), with NumPy, for the reference solver.

        A loss that is not smooth rounds off its kinks over the width `smoothing`.
        """
        raise NotImplementedError

    def dual_step(self, z: float, target: float, norm: float, ratio: float, coefficient: float) -> float:
        """Return the change in a row's `coefficient` c that maximises the dual objective. It is compiled.

        The row's dual variable is α = `ratio` · c, and a change of 1 in c raises z by `norm`. After the step, −α is a
        subgradient of the loss at the new z.
        """
        raise NotImplementedError

    def duality_gap(self, z: float, target: float, alpha: float, value: float) -> float:
        """Return a row's part of the duality gap, loss(z) + loss*(−α) + α z. It is compiled.

        `value` is loss(z), and loss* is the convex conjugate.
        """
        raise NotImplementedError

    def trace_columns(self, u: Array) -> dict[str, float]:
        """Return the figures that the loss adds to the trace of a primal method, from all rows' u."""
        return {}


class ResidualLoss(Loss):
    """A loss of the residual u = z − b, for regression."""

    takes_labels = False

    def argument(self, z: Numbers, target: Numbers) -> Numbers:
        return z - target

    def chain_rule(self, slope: Numbers, target: Numbers) -> Numbers:
        return slope


class MarginLoss(Loss):
    """A loss of the margin u = b z with the label b = ±1, for classification."""

    takes_labels = True

    def argument(self, z: Numbers, target: Numbers) -> Numbers:
        return target * z

    def chain_rule(self, slope: Numbers, target: Numbers) -> Numbers:
        return target * slope
