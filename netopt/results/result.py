"""What a run returns."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from netopt.errors import counted, some
from netopt.results import drawing, plots
from netopt.results.run_data import RunData

DIVERGENCE_REMEDY = "lower method.step, raise the Lipschitz constants of your own cost, or mend the links"
_ENDINGS = {
    "converged": "Converged",
    "budget": "Used up the budget",
    "diverged": "Diverged",
    "interrupted": "Interrupted",
}


def resume_command(folder: Path) -> str:
    return f"netopt resume {shlex.quote(str(folder))}"


@dataclass(frozen=True, eq=False, repr=False)
class Result(RunData):
    """The outcome of a run. Under `mpirun` every rank gets the same one; `rank` tells them apart."""

    def plot(self, ax: Any = None, *, label: str | None = None, graph: str | None = None, **options: Any) -> Any:
        """Draw on `ax` or on a new figure, and return the matplotlib axes.

        It takes the options of `netopt.plot`. With `graph`, it draws that, coloured by "rank", "price" or "visits".
        """
        if graph:
            return drawing.draw_graph(self._sketch, graph, ax)
        return plots.convergence({str(label or ""): [self]}, ax, **options)

    def __repr__(self) -> str:
        return f"<Result: {self.status} after {counted(self.steps, 'step')}, objective {self.objective}>"

    def __str__(self) -> str:
        return "\n".join([self._outcome(), *(f"Note: {note}" for note in self.notes)])

    def _outcome(self) -> str:
        facts = self.summary
        if self.status == "unfinished":
            return f"Not ended. The last row of the trace is at step {self.steps:,}."
        effort = f"{self._length()}, in {facts['solve_seconds']:.3g} s on {counted(facts['ranks'], 'rank')}"
        rows = self._divergence() if self.status == "diverged" else self._accuracy() | self._constraints()
        rows["messages"] = self._traffic()
        if "bytes" in facts:
            rows["simulated"] = f"{facts['simulated_seconds']:.4g} s, and {counted(facts['bytes'], 'byte')}"
        if self.status == "interrupted" and self.folder:
            rows["to go on"] = resume_command(self.folder)
        if self.folder:
            rows["results"] = str(self.folder)
        lines = [f"  {name:<12}{text}" for name, text in rows.items()]
        ending = "Settled short of its goal" if facts.get("settled") else _ENDINGS[self.status]
        return "\n".join([f"{ending} after {effort}.", *lines])

    def _length(self) -> str:
        if self.summary["epoch_steps"] < self.summary["nodes"]:
            return counted(self.steps, "round")
        epochs = f"{self.summary['epochs']:,.1f}".removesuffix(".0")
        return f"{counted(self.steps, 'step')} ({epochs} {'epoch' if epochs == '1' else 'epochs'})"

    def _traffic(self) -> str:
        facts = self.summary
        text = f"{facts['edge_messages']:,} along edges"
        if facts.get("lost_messages"):
            text += f", {facts['lost_messages']:,} of them lost"
        elif "hops" in facts and facts["hops"] != facts["edge_messages"]:
            text += f", {facts['hops']:,} of them hops of a token"
        if facts["ranks"] > 1:
            text += f"; those between ranks went in {counted(facts['mpi_messages'], 'MPI message')}"
        return text

    def _divergence(self) -> dict[str, str]:
        end = "stopped being finite" if self.objective is None else f"rose to {self.objective:.3g}"
        return {"objective": f"began at {self.trace['objective'][0]:.6g} and {end}", "remedy": DIVERGENCE_REMEDY}

    def _accuracy(self) -> dict[str, str]:
        facts = self.summary
        if self.optimum is None:
            rows = {
                "objective": f"{self.objective:.10g} (no optimum is known)",
                "certificate": f"the {facts['certificate_of']} is {facts['certificate']:.3g} of its first size",
            }
            if facts["certificate_of"] == "duality gap":
                rows["certificate"] = f"the duality gap shows that the gap is at most {facts['certificate']:.3g}"
        else:
            rows = {
                "objective": f"{self.objective:.10g} (the optimum is {self.optimum:.10g})",
                "gap": f"{self.gap:.3g} of what it was at the start",
            }
        if "price" in facts:
            price = facts["price"]
            error = facts["error"]
            rows["price"] = "none, since no generator can move" if price is None else f"{price:.8g} per MWh"
            if error:
                rows["price"] += f"; the generators' marginal costs differ by {error:.2g} of it"
        elif "error" in facts:
            rows["values"] = f"each is within {facts['error']:.2g} of the true one"
        return rows

    def _constraints(self) -> dict[str, str]:
        facts = self.summary
        rows = {}
        if "overuse" in facts:
            rows["resources"] = f"the largest overuse is {facts['overuse']:.3g}; a larger beta lowers it"
        x_are_estimates = "dual_gap" in facts or facts["certificate_of"] == "disagreement"
        if x_are_estimates and len(self.x):  # a report loads no x
            mean = some([f"{value:.8g}" for value in np.atleast_1d(self.x.mean(axis=0))])
            rows["estimates"] = f"{mean}; they differ by up to {self.feasibility:.2g}"
        elif x_are_estimates or facts.get("feasibility_of") == "agreement":
            rows["agreement"] = f"the nodes' estimates differ by up to {self.feasibility:.2g}"
        elif "hops" not in facts:
            rows["constraint"] = f"met to within {self.feasibility:.2g}"
        return rows
