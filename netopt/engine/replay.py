"""What a run keeps for pictures: its first messages and values, and a small graph as it ends.

While it films a small graph, each window is one step. Windows never change a result.
"""

import math
from typing import Any

import numpy as np

from netopt.arrays import Array
from netopt.engine.job import Job
from netopt.network.graph import MOST_DRAWN

_MOST_STEPS = 2000
_MOST_MESSAGES_A_STEP = 20_000
_MOST_REACHED = 200  # nodes that are shown of a graph too large to draw


class ReplayRecorder:
    def __init__(self, job: Job, messages: int) -> None:
        """It keeps about so many `messages`."""
        self._job = job
        self._small = job.network.nodes <= MOST_DRAWN
        self._nodes = job.partition.nodes_of(job.world.rank)
        effort = job.simulation.effort
        steps = min(math.ceil(messages / effort.messages), _MOST_STEPS)
        if not self._small:
            steps = min(steps, int(_MOST_REACHED // max(effort.gradients, effort.messages / 2)))
        #: The steps before this one are filmed.
        self.until = steps if effort.messages <= _MOST_MESSAGES_A_STEP else 0
        self._steps = 0
        self._messages = list[Array]()
        self._frames = list[tuple[Array, Array]]()

    def take_frame(self) -> None:
        if self._small and self.until:
            self._frames.append(self._job.simulation.node_values())

    def pause_after(self, step: int) -> int | float:
        return math.inf if step >= self.until else step + 1 if self._small else self.until

    def add_window(self, step: int, deliveries: Array) -> None:
        """After a window that ended at `step`."""
        self._steps = step
        self._messages.append(deliveries)
        self.take_frame()

    def _changes(self) -> Array:
        """Rows of step, node and value, for each step that a node took part in."""
        if not self._frames:
            return np.empty((0, 3))
        values, visits = map(np.array, zip(*self._frames, strict=True))
        steps, rows = np.diff(visits, axis=0).nonzero()
        return np.column_stack([steps, self._nodes[rows], values[steps + 1, rows]])

    def replay(self) -> dict[str, Any] | None:
        """Collective, and rank 0 gets it."""
        world = self._job.world
        log = np.concatenate(self._messages or [np.empty((0, 5), np.int64)])
        parts = world.gather((np.pad(log, ((0, 0), (0, 5 - log.shape[1]))), self._changes()))
        first_values = world.collect(self._nodes, self._frames[0][0]) if self._frames else None
        if not parts:
            return None
        log, changes = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        log = in_order(log)
        changes = changes[np.lexsort(changes.T[1::-1])]
        shown = np.arange(self._job.network.nodes) if self._small else np.unique(log[:, 1:3])
        return {
            **self._outline(shown),
            "steps": self._steps,
            "messages": np.column_stack([log[:, 0], np.searchsorted(shown, log[:, 1:3]), log[:, 3]]).tolist(),
            "values": None if first_values is None else _listed(first_values, 6),
            "changes": [
                [*place, value]
                for place, value in zip(changes[:, :2].astype(int).tolist(), _listed(changes[:, 2], 6), strict=True)
            ],
        }

    def sketch(self) -> dict[str, Any] | None:
        """Collective, and rank 0 gets it."""
        if not self._small:
            return None
        values, visits = (self._job.world.collect(self._nodes, rows) for rows in self._job.simulation.node_values())
        if self._job.world.rank:
            return None
        return {**self._outline(np.arange(len(values))), "values": _listed(values, 17), "visits": visits.tolist()}

    def _outline(self, shown: Array) -> dict[str, Any]:
        network = self._job.network
        partition = self._job.partition
        tails, heads = network.arcs_from(shown[: 0 if network.complete else None])
        edges = np.column_stack([tails, heads])[(tails < heads) & np.isin(heads, shown)]
        return {
            "all_nodes": network.nodes,
            "nodes": [str(network.names[node]) for node in shown.tolist()],
            "ranks": (partition.addresses[shown] >> partition.shift).tolist(),
            "complete": network.complete,
            "edges": np.searchsorted(shown, edges).tolist(),
            "shade": self._job.simulation.shade,
        }


def in_order(deliveries: Array) -> Array:
    """Rows of step, source and target, and with links whether it was lost, as the serial loop would send them."""
    return np.delete(deliveries[np.lexsort((deliveries[:, 1], deliveries[:, 0]))], 1, axis=1)


def _listed(values: Array, digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if abs(value) < 1e300 else None for value in values.tolist()]
