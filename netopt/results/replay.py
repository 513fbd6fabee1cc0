"""What a run keeps for the pictures of its report: its first messages and values, and a small graph as it ends.

While the steps on a small graph are recorded, each window is one step. Windows never change a result.
"""

import math
from typing import Any, Protocol

import numpy as np

from netopt.arrays import Array
from netopt.language.context import RunContext
from netopt.language.plans import StepCost
from netopt.network.graph import MOST_DRAWN
from netopt.problems.metrics import Metrics

_MOST_STEPS = 2000
_MOST_MESSAGES_A_STEP = 20_000
_MOST_REACHED = 200  # nodes that are shown of a graph too large to draw
_LOG_COLUMNS = 5  # step, order, source, target, and whether the message was lost
_REPLAY_DIGITS = 6
_ALL_DIGITS = 17


class Observed(Protocol):
    """What is recorded of a simulation."""

    run: RunContext
    metrics: Metrics

    def node_values(self) -> tuple[Array, Array]:
        """Return the value that `metrics.node_value_name` names at each of this rank's nodes, and its steps so far."""


class ReplayRecorder:
    """Keeps this rank's part of the first steps."""

    def __init__(self, simulation: Observed, step_cost: StepCost, messages: int) -> None:
        """It keeps about so many `messages`."""
        run = simulation.run
        self._run = run
        self._simulation = simulation
        self._small = run.network.nodes <= MOST_DRAWN
        self._nodes = run.nodes
        steps = min(math.ceil(messages / step_cost.messages), _MOST_STEPS)
        if not self._small:
            steps = min(steps, int(_MOST_REACHED // max(step_cost.gradients, step_cost.messages / 2)))
        #: The steps before this one are recorded.
        self.until = steps if step_cost.messages <= _MOST_MESSAGES_A_STEP else 0
        self._steps = 0
        self._messages = list[Array]()
        self._values = list[tuple[Array, Array]]()

    def add_values(self) -> None:
        """Keep the nodes' present values, if the graph is small enough to draw."""
        if self._small and self.until:
            self._values.append(self._simulation.node_values())

    def pause_after(self, step: int) -> int | float:
        """Return the next step that no window may pass."""
        if step >= self.until:
            return math.inf
        return step + 1 if self._small else self.until

    def add_window(self, step: int, deliveries: Array) -> None:
        """Keep the messages of a window that ended at `step`, and the values after it."""
        self._steps = step
        self._messages.append(deliveries)
        self.add_values()

    def _changes(self) -> Array:
        """Return rows of step, node and value, for each step that a node took part in."""
        if not self._values:
            return np.empty((0, 3))
        values, visits = map(np.array, zip(*self._values, strict=True))
        steps, rows = np.diff(visits, axis=0).nonzero()
        return np.column_stack([steps, self._nodes[rows], values[steps + 1, rows]])

    def replay(self) -> dict[str, Any] | None:
        """Return on rank 0 the contents of `replay.json`. Every rank must call it."""
        world = self._run.world
        own_log = np.concatenate(self._messages or [np.empty((0, _LOG_COLUMNS), np.int64)])
        own_log = np.pad(own_log, ((0, 0), (0, _LOG_COLUMNS - own_log.shape[1])))
        parts = world.gather((own_log, self._changes()))
        first_values = world.collect(self._nodes, self._values[0][0]) if self._values else None
        if not parts:
            return None

        log = in_order(np.concatenate([log for log, _ in parts]))
        changes = np.concatenate([changes for _, changes in parts])
        changes = changes[np.lexsort((changes[:, 1], changes[:, 0]))]
        places = changes[:, :2].astype(int).tolist()
        values = _listed(changes[:, 2], _REPLAY_DIGITS)
        shown = np.arange(self._run.network.nodes) if self._small else np.unique(log[:, 1:3])
        return {
            **self._outline(shown),
            "steps": self._steps,
            "messages": np.column_stack([log[:, 0], np.searchsorted(shown, log[:, 1:3]), log[:, 3]]).tolist(),
            "values": None if first_values is None else _listed(first_values, _REPLAY_DIGITS),
            "changes": [[*place, value] for place, value in zip(places, values, strict=True)],
        }

    def final_graph(self) -> dict[str, Any] | None:
        """Return on rank 0 the contents of `graph.json`, if the graph is small. Every rank must call it."""
        if not self._small:
            return None
        world = self._run.world
        values, visits = (world.collect(self._nodes, rows) for rows in self._simulation.node_values())
        if world.rank:
            return None
        outline = self._outline(np.arange(len(values)))
        return {**outline, "values": _listed(values, _ALL_DIGITS), "visits": visits.tolist()}

    def _outline(self, shown: Array) -> dict[str, Any]:
        """Return the nodes that are shown, and the edges among them. A complete graph's edges are not listed."""
        network = self._run.network
        partition = self._run.partition
        tails, heads = network.arcs_from(shown[:0] if network.complete else shown)
        edges = np.column_stack([tails, heads])[(tails < heads) & np.isin(heads, shown)]
        return {
            "all_nodes": network.nodes,
            "nodes": [str(network.names[node]) for node in shown.tolist()],
            "ranks": (partition.addresses[shown] >> partition.shift).tolist(),
            "complete": network.complete,
            "edges": np.searchsorted(shown, edges).tolist(),
            "shade": self._simulation.metrics.node_value_name,
        }


def in_order(deliveries: Array) -> Array:
    """Sort messages as the serial loop would send them, and drop the column that gave their order."""
    return np.delete(deliveries[np.lexsort((deliveries[:, 1], deliveries[:, 0]))], 1, axis=1)


def _listed(values: Array, digits: int) -> list[float | None]:
    """Return the values rounded for JSON, with None for any that is not finite, or nearly so."""
    return [float(f"{value:.{digits}g}") if abs(value) < 1e300 else None for value in values.tolist()]
