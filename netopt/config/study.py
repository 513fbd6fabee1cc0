"""`sweep` and `repeats`: the runs of one config."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from netopt.config import strict_yaml
from netopt.config.document import Document, is_within
from netopt.config.experiment import STUDY_KEYS, Experiment, Sections, experiment_of, seen_from
from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile
from netopt.inputs.settings import SettingError, dotted
from netopt.results.sweep import label_of

MOST_RUNS = 100_000


class Variant(NamedTuple):
    """One value of each swept key."""

    settings: dict[str, Any]
    experiment: Experiment


@dataclass(frozen=True)
class Study:
    document: Document
    variants: list[Variant]
    repeats: int
    ranks_per_run: int

    def runs(self) -> list[tuple[Variant, int]]:
        return list(itertools.product(self.variants, range(self.repeats)))

    def files(self) -> list[InputFile]:
        return list(dict.fromkeys(file for _, experiment in self.variants for file in experiment.files().values()))

    def as_yaml(self, folder: Path) -> str:
        """As it was given, with paths that resolve from `folder`."""
        moved = {}
        for _, experiment in self.variants:
            for key, file in experiment.files().items():
                section, name = key.split(".")
                moved[name, str(experiment.document.values[section][name])] = seen_from(folder, file)
        return strict_yaml.dump(_with_paths(self.document.values, "", moved))


def plan_of(document: Document) -> Experiment | Study:
    """Validate a config, and every run of it."""
    with document.naming_lines():
        top = Sections(problem={}, **{key: document.values[key] for key in STUDY_KEYS if key in document.values})
        axes = _overridden(dict(_axes(top.sweep or {}, "")), document)
        if (count := math.prod(map(len, axes.values())) * (top.repeats or 1)) > MOST_RUNS:
            message = f"The sweep has {count:,} runs, and the limit is {MOST_RUNS:,}. List fewer values, or repeats."
            raise SettingError(message, "sweep" if axes else "repeats")
    if not axes and top.repeats is None:
        return experiment_of(document)
    variants = [_variant(document, dict(zip(axes, row, strict=True))) for row in itertools.product(*axes.values())]
    if top.sweep:
        document = replace(document, values={**document.values, "sweep": axes})
    return Study(document, variants, top.repeats or 1, top.ranks_per_run or 1)


def _overridden(axes: dict[str, list[Any]], document: Document) -> dict[str, list[Any]]:
    """An override fixes a swept key. One within a swept section would be lost, so it becomes an axis of one value."""
    axes = {key: values for key, values in axes.items() if not is_within(key, document.overridden)}
    for key in document.overridden:
        if is_within(key, axes):
            axes[key] = [_value_at(document.values, key)]
    return axes


def _axes(sweep: Mapping[str, Any], parent: str) -> Iterator[tuple[str, list[Any]]]:
    for name, values in sweep.items():
        key = dotted(parent, name)
        values = values.tolist() if hasattr(values, "tolist") else values
        if isinstance(values, Mapping):
            yield from _axes(values, key)
        elif key.partition(".")[0] in STUDY_KEYS:
            raise SettingError(f"{key} is no setting of a single run, so it cannot be swept. Remove it.", "sweep")
        elif isinstance(values, list | tuple | range) and len(values):
            yield key, list(values)
        elif values is not None:
            message = f"sweep.{key} is {quoted(values)}. Set it to a list of values, such as [2, 4, 7]."
            raise SettingError(message, f"sweep.{key}")


def _variant(document: Document, settings: dict[str, Any]) -> Variant:
    """Whole sections are replaced first, so that a key within one still counts."""
    try:
        changed = document.with_values(dict(sorted(settings.items(), key=lambda item: item[0].count("."))))
        return Variant(settings, experiment_of(changed))
    except SettingError as error:
        if error.key in document.lines and not is_within(error.key, settings):
            raise
        raise in_variant(settings, error) from None


def in_variant(settings: Mapping[str, Any], error: InputError) -> InputError:
    return InputError(f"In the sweep's run with {label_of(settings, spelt_out=True)}: {error}") if settings else error


def _value_at(values: Any, key: str) -> Any:
    for name in key.split("."):
        values = values.get(name) if isinstance(values, dict) else None
    return values


def _with_paths(values: Any, name: str, moved: Mapping[tuple[str, str], str]) -> Any:
    if isinstance(values, Mapping):
        return {key: _with_paths(item, str(key).rpartition(".")[2], moved) for key, item in values.items()}
    if isinstance(values, list | tuple):
        return [_with_paths(item, name, moved) for item in values]
    return moved.get((name, str(values)), values) if isinstance(values, str | Path) else values
