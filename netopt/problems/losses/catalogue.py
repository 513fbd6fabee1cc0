"""The kinds of learning problem, each with its loss."""

from netopt.problems.losses import hinge, logistic, squared
from netopt.problems.losses.base import Loss

#: By `problem.kind`. A kind minimises the mean loss plus (λ/2) ‖w‖², but for the two that have an l1 term.
LOSS_OF_KIND: dict[str, Loss] = {
    "ridge": squared.SquaredLoss(),
    "logistic": logistic.LogisticLoss(),
    "svm": hinge.HingeLoss(),
    "lasso": squared.SquaredLoss(),
    "elastic_net": squared.SquaredLoss(),
}
