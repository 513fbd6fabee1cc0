"""The `graph` section of a config: what all its kinds share, and the kind that reads a file."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from netopt.inputs.settings import SEED, Encoding, SettingError, Settings, TableFile, Whole, choice
from netopt.network.graph import EdgeRecords, Network, from_records
from netopt.network.partition import Scheme
from netopt.network.readers import Format, read_records


class GraphSource(Settings):
    """The keys that every kind of graph has. A kind adds its own, and `build`."""

    section: ClassVar[str] = "graph"

    kind: str = ""
    seed: Whole | None = Field(default=None, ge=0, description=SEED)
    component: Annotated[Literal["all", "largest"], choice] = "all"
    directed: bool = Field(default=False, description="true or false")
    partition: Annotated[Scheme, choice] = "auto"

    def least_nodes(self) -> int:
        """Return a lower bound on the number of nodes, as far as one is known before the graph is built."""
        return getattr(self, "nodes", 0)

    def build(self) -> Network:
        """Return the graph, or refuse the settings with an `InputError`."""
        raise NotImplementedError


class GraphFile(GraphSource):
    """A graph that is read from a file."""

    file: TableFile = Field(description="the path of a graph file")
    encoding: Encoding = None
    format: Annotated[Format, choice] = "auto"
    names: Annotated[Literal["id", "label"], choice] = "id"
    source: str | Whole | None = Field(default=None, description="the name of the column in which each edge begins")
    target: str | Whole | None = Field(default=None, description="the name of the column in which each edge ends")

    def records(self) -> EdgeRecords:
        """Read the file, and return its edges as they are written."""
        return read_records(self.file, self.format, self.names == "label", self.encoding, self._columns())

    def _columns(self) -> tuple[str, str] | None:
        """Return the columns of an edge's two ends, or None if the user has named neither."""
        if self.source is None and self.target is None:
            return None
        if self.format not in ("auto", "edge_list"):
            message = f"graph.source and graph.target are for a table of edges, and graph.format is {self.format}."
            raise SettingError(f"{message} Remove them, or that.", "graph.format")
        source = "source" if self.source is None else str(self.source)
        target = "target" if self.target is None else str(self.target)
        return source, target

    def build(self) -> Network:
        return from_records(self.records(), str(self.file), self.component == "largest")
