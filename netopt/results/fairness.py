"""Warnings for a table or a plot whose runs cannot fairly be ranked."""

import math
from collections.abc import Mapping, Sequence

from netopt.errors import some
from netopt.results import series
from netopt.results.run_data import RunData

Groups = Mapping[str, Sequence[RunData]]


def warnings_for(groups: Groups, by_gradients: bool) -> tuple[str, ...]:
    """Return the reasons, if any. `by_gradients` says whether the counts of gradients are shown."""
    warnings = []
    if len(alike := _by_problem(groups)) > 1:
        described = [f"{some(labels, 3)} ({_problem_of(groups[labels[0]])})" for labels in alike[:3]]
        described += [f"{len(alike) - 3:,} more"] * (len(alike) > 3)
        warnings.append(f"These runs solved different problems, so this is no ranking: {'; '.join(described)}.")
    certified = [label for label, runs in groups.items() if any("certificate" in run.trace for run in runs)]
    if 0 < len(certified) < len(groups):
        warnings.append(f"No optimum is known for {some(certified, 3)}, so a certificate stands in for the gap there.")
    uncounted = [label or "this run" for label, runs in groups.items() if not all(map(series.counts_gradients, runs))]
    if by_gradients and uncounted:
        warnings.append(
            f"The gradients of {some(uncounted, 3)} were not counted, and are estimated from the steps. ADMM and a "
            "user's method may have taken far more."
        )
    return tuple(warnings)


def _by_problem(groups: Groups) -> list[list[str]]:
    """Return the labels, in one list for each problem, or for each series of instances."""
    alike: list[list[str]] = []
    for label, runs in groups.items():
        for labels in alike:
            if _same_instances(runs, groups[labels[0]]):
                labels.append(label)
                break
        else:
            alike.append([label])
    return alike


def _same_instances(runs: Sequence[RunData], others: Sequence[RunData]) -> bool:
    """Whether all of the shorter list's problems are among the longer one's, as some runs of a sweep may be missing."""
    fewer, more = sorted((runs, others), key=len)
    if all(map(_same_problem, fewer, more)):
        return True
    return all(any(_same_problem(run, other) for other in more) for run in fewer)


def _same_problem(run: RunData, other: RunData) -> bool:
    identities = run.summary.get("problem"), other.summary.get("problem")
    if all(identities) and identities[0] != identities[1]:
        return False
    firsts = run.trace["objective"][0], other.trace["objective"][0]
    if run.optimum is None or other.optimum is None:
        return math.isclose(*firsts, rel_tol=1e-11)
    first_gap = min(abs(firsts[0] - run.optimum), abs(firsts[1] - other.optimum))
    return math.isclose(run.optimum, other.optimum, rel_tol=1e-11, abs_tol=1e-9 * first_gap)


def _problem_of(runs: Sequence[RunData]) -> str:
    kind = (runs[0].summary.get("problem") or "").rpartition(" ")[0].replace("_", " ")
    optimum = "optimum unknown" if runs[0].optimum is None else f"optimum {runs[0].optimum:.6g}"
    return f"{kind}, {optimum}" if kind else optimum
