"""The `problem` section of a config, for the problems that tokens solve."""

from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from netopt.arrays import Array
from netopt.errors import InputError
from netopt.inputs.files import InputFile
from netopt.inputs.memory import require_memory
from netopt.inputs.settings import SEED, Number, SettingError, TableFile, Whole
from netopt.network.graph import Network
from netopt.problems import quadratic
from netopt.problems.composite.learning import KAPPA, Learning, LearningSettings
from netopt.problems.composite.policy import PolicyEvaluation, PolicySettings, read_policy
from netopt.problems.composite.problem import TokenProblem
from netopt.problems.composite.resources import ResourcePenalty, ResourceSettings
from netopt.problems.datasets import read_dataset
from netopt.problems.datasets.dataset import Dataset
from netopt.problems.datasets.generated import generate
from netopt.problems.losses.catalogue import LOSS_OF_KIND
from netopt.problems.sections.allocation import ProblemSource, naming_keys, require_curvature

#: The keys of generated data, with their defaults.
_GENERATED = {"rows": 200, "features": 20, "density": 1.0, "noise": 0.1}
_DEFAULTS_OF_KIND: dict[str, dict[str, Any]] = {"lasso": {"penalty": "l1"}, "elastic_net": {"kappa": KAPPA}}
#: The settings that the reader of a table applies, since it knows the lines.
_OF_READING = ("categories", "missing")
_OF_TABLES = ("target", "ignore", "header", *_OF_READING)
_MOST_ENTRIES = 5 * 10**8  # in generated data
_USAGE_BYTES = 18  # the memory that each entry of a generated usage matrix takes
_DEFAULT_RESOURCES = 3

Size = Annotated[Whole | None, Field(ge=1, le=10**8, description="a whole number from 1 to 100,000,000")]


class _ConfiguredLearning(Learning):
    """A learning problem of any kind, on data that a config has read or generated."""

    def __init__(self, kind: str, data: Dataset, options: dict[str, Any]) -> None:
        self._kind = kind
        super().__init__(data.features, data.targets, names=data.names, **options)
        self._notes = [*data.notes, *self._notes]
        self._dense |= data.one_hot


class LearningSource(LearningSettings, ProblemSource):
    """The section of a learning problem, whose data is read from `file` or else generated."""

    file: TableFile | None = Field(default=None, description="the path of a table, or of a LIBSVM or NumPy file")
    target: str | Whole | None = Field(default=None, description="the name of the target's column")
    ignore: list[str | Whole] | None = Field(default=None, description="a list of columns that are no features")
    header: bool | None = Field(default=None, description="true if the table's first row names its columns, or false")
    rows: Size = None
    features: Size = None
    density: Number | None = Field(default=None, gt=0, le=1, description="the share of entries that are not 0, up to 1")
    noise: Number | None = Field(default=None, ge=0, description="the standard deviation of the targets' noise")

    def with_defaults(self) -> "LearningSource":
        defaults = _DEFAULTS_OF_KIND.get(self.kind, {})
        if self.file:
            self._refuse_keys(_GENERATED, "is for generated data. Remove it, or problem.file.")
        else:
            self._refuse_keys(_OF_TABLES, "is for a table. Remove it, or add problem.file.")
            defaults = _GENERATED | defaults
        return self.model_copy(update={key: value for key, value in defaults.items() if getattr(self, key) is None})

    def _refuse_keys(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise SettingError(f"problem.{key} {reason}", f"problem.{key}")

    def build(self, network: Network) -> TokenProblem:
        data = self._data(labelled=LOSS_OF_KIND[self.kind].takes_labels)
        options = self.model_dump(by_alias=True, include=set(LearningSettings.model_fields) - set(_OF_READING))
        try:
            return _ConfiguredLearning(self.kind, data, options)
        except InputError as error:
            if isinstance(error, SettingError) or self.file is None:
                raise
            message = str(error)
            raise InputError(f"{self.file}: {message[0].lower()}{message[1:]}") from None

    def _data(self, labelled: bool) -> Dataset:
        """Read or generate the data. If it is `labelled`, its targets are the labels of classes."""
        if self.file:
            return read_dataset(
                self.file,
                self.target,
                labelled,
                self.ignore or (),
                self.header,
                categories=self.categories,
                missing=self.missing,
                encoding=self.encoding,
            )
        rows, features, density, noise = (getattr(self, key) for key in _GENERATED)
        if rows * features * density > _MOST_ENTRIES:
            raise InputError(
                f"The data would have {rows * features * density:.2g} entries, and the limit is {_MOST_ENTRIES:,}. "
                "Lower problem.rows, problem.features or problem.density."
            )
        return generate(rows, features, density, noise, labelled, self.seed)


class PolicySource(PolicySettings, ProblemSource):
    """The section of policy evaluation, whose table of transitions also gives the graph."""

    has_graph = True

    file: TableFile = Field(description="the path of a table with the columns state,next_state,probability,reward")

    def build(self, network: Network | None) -> PolicyEvaluation:
        return read_policy(self.file, self, self.encoding)


class ResourceSource(ResourceSettings, ProblemSource):
    """The section of `resource_penalty`, in which agent i wants c_i, at the cost ½ a_i (x − c_i)²."""

    seed: Whole | None = Field(default=None, ge=0, description=SEED)
    file: TableFile | None = Field(
        default=None, description="the path of a table with the columns node,a,c,usage1,usage2,…"
    )
    resources: Size = None
    capacity: Number | list[Number] | None = Field(default=None, description="a number, or one for each resource")

    def _drawn_resources(self) -> int:
        """Return the number of resources whose usage is generated, which is 0 with a file."""
        if self.file:
            return 0
        if self.resources:
            return self.resources
        return len(self.capacity) if isinstance(self.capacity, list) else _DEFAULT_RESOURCES

    def require_enough_memory(self, nodes: int) -> None:
        entries = self._drawn_resources() * nodes
        size = f"{self._drawn_resources():,} resources on {nodes:,} nodes"
        if entries > _MOST_ENTRIES:
            message = f"{size} make {entries:,} entries, and the limit is {_MOST_ENTRIES:,}. Lower problem.resources."
            raise SettingError(message, "problem.resources")
        require_memory(_USAGE_BYTES * entries, f"The usage of {size}", "Lower problem.resources, or use fewer nodes.")
        super().require_enough_memory(nodes)

    def build(self, network: Network) -> ResourcePenalty:
        if self.file and self.resources:
            raise SettingError(
                "problem.resources is for generated data. Remove it, or problem.file.", "problem.resources"
            )
        if self.file:
            a, c, usage = self._read(self.file, network)
        else:
            rng = np.random.default_rng(self.seed)
            a = rng.uniform(1, 10, network.nodes)
            c = rng.uniform(0, 10, network.nodes)
            usage = rng.uniform(0, 1, (self._drawn_resources(), network.nodes))
        with np.errstate(over="ignore", invalid="ignore"):  # what is not finite is refused below
            capacity = 0.5 * (usage * c).sum(axis=1) if self.capacity is None else self.capacity
        with naming_keys():
            return ResourcePenalty(quadratic.Quadratic(a, c), usage, capacity, beta=self.beta)

    def _read(self, file: InputFile, network: Network) -> tuple[Array, Array, Array]:
        """Return a, c and the usage matrix, from a table with a row for each node."""
        table = self._node_table(file, network)
        numbers = table.numbers(["a", "c", *table.numbered("usage")])
        require_curvature(table, numbers[:, 0])
        return numbers[:, 0], numbers[:, 1], numbers[:, 2:].T
