"""What netopt's own JSON must hold to be used. Further keys are allowed, since later versions may add some."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, ValidationError, model_validator

from netopt.results.files import DamageError, read_json

_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_Edge = Annotated[list[NonNegativeInt], Field(min_length=2, max_length=2)]


class Schema(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


class Origin(Schema):
    settings: dict[str, Any] = Field(min_length=1)
    files: dict[str, str]


class SettlingState(Schema):
    since: NonNegativeInt
    marks: list[float]


class StoppingState(Schema):
    withdrawn_at: NonNegativeInt | None
    settling: SettlingState


class CheckpointHeader(Schema):
    step: NonNegativeInt
    seconds: float
    counts: dict[str, NonNegativeInt]
    logged_bytes: NonNegativeInt
    arrays: list[str]
    origin: str
    figures: dict[str, _Pair] = {}
    first_figures: dict[str, _Pair] = {}
    trace_checksums: dict[str, int] = {}
    logged_rows: NonNegativeInt = 0
    logged_checksum: int | None = None
    stopping: StoppingState | None = None
    notes: list[str] = []


class Summary(Schema):
    status: Literal["converged", "budget", "diverged", "interrupted"]
    steps: NonNegativeInt
    epochs: float
    objective: float | None
    optimum: float | None
    gap: float | None
    certificate: float | None
    feasibility: float | None
    nodes: PositiveInt
    ranks: PositiveInt
    edge_messages: NonNegativeInt
    mpi_messages: NonNegativeInt
    solve_seconds: float
    method: str | None = None
    certificate_of: str | None = None
    feasibility_of: str | None = None
    gradients: NonNegativeInt | None = None
    epoch_steps: PositiveInt = 1
    step_gradients: float | None = None
    notes: list[str] = []
    rows: dict[str, NonNegativeInt] = {}
    solution_checksum: int | None = None


class _Outline(Schema):
    all_nodes: PositiveInt
    nodes: list[str]
    ranks: list[NonNegativeInt]
    complete: bool
    edges: list[_Edge]
    shade: str
    values: list[float | None] | None

    @model_validator(mode="after")
    def _fits_its_nodes(self) -> Self:
        count = len(self.nodes)
        lengths = {len(self.ranks), count if self.values is None else len(self.values)}
        if lengths != {count} or any(max(edge) >= count for edge in self.edges):
            raise ValueError("does not fit the nodes")
        return self


class Sketch(_Outline):
    nodes: list[str] = Field(min_length=1)
    values: list[float | None]
    visits: list[int]

    @model_validator(mode="after")
    def _has_all_visits(self) -> Self:
        if len(self.visits) != len(self.nodes):
            raise ValueError("does not fit the nodes")
        return self


class Replay(_Outline):
    steps: NonNegativeInt
    messages: list[Annotated[list[int], Field(min_length=3)]]
    changes: list[Annotated[list[float | None], Field(min_length=3)]]


class _ListedRun(Schema):
    folder: str = Field(pattern=r"^[0-9][^/\\\x00]{0,200}$")
    settings: dict[str, Any]
    repeat: NonNegativeInt
    seed: NonNegativeInt


class SweepList(Schema):
    runs: list[_ListedRun] = Field(min_length=1)


def read_checked(path: Path, schema: type[Schema]) -> dict[str, Any] | None:
    """Read a JSON file that must fit `schema`. Return None where there is no such file."""
    values = read_json(path)
    if values is not None:
        try:
            schema.model_validate(values)
        except ValidationError:
            raise DamageError.of(path) from None
    return values
