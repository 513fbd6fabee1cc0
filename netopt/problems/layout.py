"""How x appears in a result."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from netopt.arrays import Array


@dataclass(frozen=True)
class Layout:
    """The shape of a solution, and the names of its rows and columns in a result's table."""

    header: tuple[str, str]  # the titles of the names and of the values, such as ("node", "x")
    names: Sequence[Hashable]  # the name of each row
    shape: tuple[int, ...]  # the shape of the whole solution
    restore: Callable[[Array], Array] = np.asarray  # converts a solution back to the user's units
    labels: Mapping[str, Sequence[Hashable]] = field(default_factory=dict)  # columns between the names and the values
