"""All choices of RCD's probabilities for one problem, side by side."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from netopt.errors import InputError, aligned, choose_from, rounded_count
from netopt.inputs.settings import plain_name
from netopt.language.vector_methods import VectorContext
from netopt.methods.allocation import probabilities
from netopt.methods.allocation.path_settings import UNCOUPLED
from netopt.methods.allocation.probabilities import DESIGNED, Sampling
from netopt.methods.allocation.rcd import RCD
from netopt.sampling.listed_paths import write_paths
from netopt.theory.bounds import Unknown
from netopt.theory.rcd_bounds import RcdConstants, guarantee

_WORTH = 1.02  # a later choice is recommended only if it is better by this factor


@dataclass(eq=False, repr=False)
class Design(Mapping[str, dict[str, Any]]):
    """The figures of each choice of probabilities, by its name. `left_out` has the reason for each other choice."""

    _method: RCD
    _context: VectorContext
    _gap: float
    _figures: dict[str, dict[str, Any]] = field(default_factory=dict)
    _samplings: dict[str, Sampling] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    recommended: str | None = None

    def __getitem__(self, name: str) -> dict[str, Any]:
        return self._figures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def _add(self, name: str, sampling: Sampling, rcd_constants: RcdConstants) -> None:
        step = sampling.expected_step(*self._method.arena(self._context), patient=True)
        rates, bounds = self._method.bounds(self._context, rcd_constants, sampling, step)
        promised = guarantee(bounds, rcd_constants, self._gap, self._context.dual)
        aim = rates.sigma_g if name == "max_sigma" else rates.lambda2
        self._samplings[name] = sampling
        self._figures[name] = {
            "lambda2": rates.lambda2,
            "sigma_g": rates.sigma_g,
            "squared_radius": rates.radius if np.isfinite(rates.radius) else None,
            "steps": promised and promised["mean"]["steps"],
            "exact": step.exact,
            "solver": sampling.solver,
            "share_of_best": sampling.ceiling and aim and min(aim / sampling.ceiling, 1.0),
        }

    def _recommend(self) -> None:
        best = 0.0
        for name, found in self.items():
            if (rate := found["sigma_g"] or found["lambda2"]) > _WORTH * best:
                self.recommended = name
                best = rate
        for name, found in self.items():
            found["recommended"] = name == self.recommended

    def save(self, file: str | PathLike[str], choice: str | None = None, *, overwrite: bool = False) -> None:
        """Write a choice, by default the recommended one, as a table that `RCD(file=…)` and `method.file` read."""
        name = plain_name(choice or self.recommended)
        path = Path(file)
        if name not in self._samplings:
            cause = self.left_out.get(name, "there is no such choice")
            raise InputError(f"{name} cannot be saved: {cause}. {choose_from(str(name), self._samplings)}")
        network, constants = self._method.arena(self._context)
        try:
            listed = self._samplings[name].as_list(network, constants, patient=False)
            with open(path, "w" if overwrite else "x", encoding="utf-8", errors="backslashreplace", newline="") as out:
                write_paths(out, listed, network.names)
        except Unknown as reason:
            raise InputError(f"{name} cannot be saved: {reason}. Set method.probabilities to {name} instead.") from None
        except OSError as error:
            remedy = ", or pass --overwrite (in Python, overwrite=True)" * isinstance(error, FileExistsError)
            raise InputError(f"{path} cannot be written: {error.strerror}. Choose another file{remedy}.") from None

    def __repr__(self) -> str:
        network = self._context.network
        header = ["Probabilities", "λ₂", "σ_G", f"Steps to a gap of {self._gap:g}", "Found by"]
        lines = [
            f"RCD-{self._method.tau} on {network.nodes:,} nodes. Larger λ₂ and σ_G give faster bounds on the mean gap."
        ]
        lines += aligned([header, *([name, *_cells(found)] for name, found in self.items())])
        lines += [f"  {name} is left out: {reason}." for name, reason in self.left_out.items()]
        if self.recommended:
            why = "σ_G, which sets the rate at the end of a run" if self[self.recommended]["sigma_g"] else "λ₂"
            lines.append(f"Recommended for its {why}: --set method.probabilities={self.recommended}")
        return "\n".join(lines)


def _cells(found: dict[str, Any]) -> list[str]:
    sign = "" if found["exact"] else "≥ "
    rates = [f"{sign}{found[key]:.3e}" if found[key] else "unknown" for key in ("lambda2", "sigma_g")]
    steps = f"≤ {rounded_count(found['steps'])}" if found["steps"] else "unknown"
    solver = found["solver"] or ""
    if share := found["share_of_best"]:
        solver += f", {np.floor(share * 1e4 + 1e-3) / 100:g}% of the best"
    return [*rates, steps, solver]


def compare(
    method: RCD, context: VectorContext, rcd_constants: RcdConstants, gap: float, say: Callable[[str], None]
) -> Design:
    """`method` is settled. Its own choice is among the others if that has a setting of its own."""
    if context.flexible is not None:
        raise InputError("This problem has limits on x, and the theory behind a design has none. Remove them.")
    if not context.coupled.all():
        raise InputError(f"Probabilities cannot be designed here, since {UNCOUPLED}. Give every node a weight.")
    design = Design(method, context, gap)
    network = method.arena(context)[0]
    standard = ["uniform", "lipschitz"] if network.complete else ["walk", "uniform", "lipschitz"]
    own = [str(method.probabilities)] if method.probabilities in ("power", "file") else []
    for name in (*standard, *own, *DESIGNED):
        try:
            if name in standard:
                sampling = probabilities.standard(name, method.tau)
            elif name in own:
                sampling = method.sampling(context, rcd_constants)
            else:
                say(name)
                sampling = probabilities.designed(name, method.tau, network, rcd_constants)
            design._add(name, sampling, rcd_constants)
        except Unknown as reason:
            design.left_out[name] = str(reason)
    design._recommend()
    return design
