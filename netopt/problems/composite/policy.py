"""Policy evaluation: the values v with (I − γP) v = r, as ridge regression on the rows of I − γP.

Source: Sun, Sun, Xu and Yin, (5). The paper's matrix stands transposed, and its λ > 0 solves another problem.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence, Sized
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from netopt.arrays import Sparse
from netopt.errors import InputError, quoted, some
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.settings import SEED, Number, Settings, Whole
from netopt.inputs.tables import read_table
from netopt.network.graph import EdgeRecords, Network, from_records
from netopt.network.readers.node_names import records_from_names
from netopt.problems.composite.problem import Composite, TokenProblem, sparse_matrix
from netopt.problems.costs import finite_array
from netopt.problems.layout import Layout
from netopt.problems.losses.squared import SquaredLoss
from netopt.sampling.chains import normalised

Simulator = Callable[[Any, np.random.Generator], tuple[Hashable, float]]


class PolicySettings(Settings):
    section: ClassVar[str] = "problem"

    discount: Number = Field(default=0.9, gt=0, lt=1, description="a number between 0 and 1, such as 0.9")
    lambda_: Number = Field(default=0.0, alias="lambda", ge=0, description="0 for the true values, or more")
    samples: Whole | None = Field(
        default=None, ge=1, lt=2**63, description="the number of samples of each state, 1 or more"
    )
    seed: Whole | None = Field(default=None, ge=0, description=SEED)


class PolicyEvaluation(TokenProblem):
    """`transitions[s, t]` is the policy's probability of going from s to t, and `rewards[s]` the mean reward.

    The transitions are the graph, so pass `None` for that. `states` names them.
    """

    def __init__(
        self,
        transitions: Any,
        rewards: ArrayLike,
        discount: float = 0.9,
        *,
        states: Sequence[Hashable] | None = None,
        lambda_: float = 0.0,
    ) -> None:
        self._settings = PolicySettings(discount=discount, lambda_=lambda_)  # type: ignore[call-arg]
        matrix = sparse_matrix("transitions", transitions)
        self._rewards = finite_array("rewards", rewards)
        self._states = range(matrix.shape[0]) if states is None else _listed(states)
        if matrix.shape != (len(self._states),) * 2 or self._rewards.shape != (len(self._states),):
            raise InputError(
                f"transitions has the shape {matrix.shape} and rewards {self._rewards.shape}, for "
                f"{len(self._states):,} states. Give a row, a column and a reward for each."
            )
        self._transitions = normalised(matrix, self._states, "transitions", "state")
        self._walked = self._transitions  # the true ones, even where the system's are estimates

    @classmethod
    def from_simulator(
        cls,
        simulate: Simulator,
        states: Sequence[Hashable],
        discount: float = 0.9,
        *,
        samples: int = 1000,
        seed: int = 0,
    ) -> "PolicyEvaluation":
        """Estimate each state's row from `samples` calls of `simulate(state, rng) -> (next_state, reward)`."""
        from scipy.sparse import dok_array

        PolicySettings(samples=samples, seed=seed)
        states = _listed(states)
        position = {state: i for i, state in enumerate(states)}
        transitions = dok_array((len(states), len(states)))
        rewards = np.zeros(len(states))
        for i, state in enumerate(states):
            rng = np.random.default_rng([seed, 4, i])
            outcomes = [simulate(state, rng) for _ in range(samples)]
            if odd := [outcome for outcome in outcomes if not isinstance(outcome, Sized) or len(outcome) != 2]:
                raise InputError(f"The simulator returned {quoted(odd[0])}. Return the next state and the reward.")
            successors, paid = zip(*outcomes, strict=True)
            rewards[i] = finite_array("reward", paid).mean()
            for successor, count in Counter(successors).items():
                if successor not in position:
                    raise InputError(
                        f"The simulator went from {quoted(state)} to {quoted(successor)}. Add it to states."
                    )
                transitions[i, position[successor]] = count / samples
        return cls(transitions, rewards, discount, states=states)

    def _network(self) -> Network:
        """A state that the policy never links with the first, such as a wall, gets an edge to it."""
        from scipy.sparse import csgraph, triu

        pieces = csgraph.connected_components(self._walked, directed=False)[1]
        apart = np.unique(pieces, return_index=True)[1][1:]
        sources, targets = triu(self._walked + self._walked.T, k=1).nonzero()
        sources = np.append(sources, np.zeros_like(apart))
        targets = np.append(targets, apart)
        unlinked = some([self._states[i] for i in apart])
        notes = (f"No transitions link state {self._states[0]} with {unlinked}, so edges do.",) if len(apart) else ()
        records = EdgeRecords(self._states, sources, targets, np.zeros(len(sources), bool), notes=notes)
        return from_records(records, "The graph of the transitions", None)

    def _composite(self, network: Network) -> Composite:
        from scipy.sparse import eye_array

        states = len(self._states)
        discount = self._settings.discount
        matrix = (eye_array(states, format="csr") - discount * self._transitions).tocsr()
        return Composite(
            "policy_evaluation",
            Layout(("state", "value"), self._states, (states,)),
            matrix,
            SquaredLoss(),
            self._rewards,
            1 / states,
            ridge=self._settings.lambda_,
            transitions=self._walked,
            discount=discount,
        )


def _listed(states: Any) -> list[Hashable]:
    if not isinstance(states, Iterable):
        raise InputError(f"states is {quoted(states)}. List them, as in range(16).")
    return list(states)


def read_policy(path: InputFile, settings: PolicySettings, encoding: str | None = None) -> PolicyEvaluation:
    """With `samples`, the table serves as the simulator. The walk and the graph keep its true transitions."""
    from scipy.sparse import coo_array

    table = read_table(path, ["state", "next_state", "probability", "reward"], encoding)
    records = records_from_names(path, table.names("state"), table.names("next_state"), {})
    chances, rewards = table.numbers(["probability", "reward"]).T
    if (impossible := (chances < 0) | (chances > 1)).any():
        row = int(impossible.argmax())
        raise fault_at(path, table.lines[row], f"the probability is {chances[row]:g}. Give one from 0 to 1.")
    states = len(records.names)
    sources = records.sources

    def matrix_of(shares: Any) -> Sparse:
        return coo_array((shares, (sources, records.targets)), shape=(states, states)).tocsr()

    try:
        walked = normalised(matrix_of(chances), records.names, str(path), "state")
    except InputError as error:  # a slip in a state's name may be the cause
        raise InputError(" ".join([str(error), *records.notes])) from None
    shares = chances / np.bincount(sources, chances)[sources]
    if settings.samples:
        order = np.argsort(sources, kind="stable")
        for state, rows in enumerate(np.split(order, np.bincount(sources).cumsum()[:-1])):
            rng = np.random.default_rng([settings.seed or 0, 4, state])
            shares[rows] = rng.multinomial(settings.samples, shares[rows]) / settings.samples
    paid = np.bincount(sources, shares * rewards)
    problem = PolicyEvaluation(
        matrix_of(shares), paid, settings.discount, states=records.names, lambda_=settings.lambda_
    )
    problem._walked = walked
    return problem
