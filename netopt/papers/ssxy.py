"""Figure 1 of Sun, Sun, Xu and Yin."""

from typing import NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.papers.findings import Claim, Findings, PaperRuns
from netopt.results import plots, series

_SAME_RATE = 0.25  # the most that the two powers of k may differ by
_LAST_SHARE = 0.1  # the rates are fitted from this share of the most samples on
_LEAST_GAP = 1e-300  # stands in for a gap of 0, which has no logarithm


class _Curve(NamedTuple):
    """The duality gaps of one method's runs, against k."""

    k: Array  # the samples, which are as many as the steps
    gaps: Array  # a row for each run

    def median(self) -> Array:
        return np.median(self.gaps, axis=0)

    def power(self, start: float) -> float:
        """Return the power of k that fits the median from `start` on, or its last two points."""
        late = self.k >= min(start, self.k[max(len(self.k) - 2, 0)])
        gaps = self.median()[late].clip(_LEAST_GAP)
        slope, _ = np.polyfit(np.log(self.k[late]), np.log(gaps), 1)
        return float(slope)


def figure_1(paper: PaperRuns) -> Findings:
    """Compare the rates at which the duality gap falls for empirical MC-DCA and for SDCA."""
    walked, sampled = _walked_and_sampled(paper)
    figure = plots.new_figure()
    ax = figure.subplots()
    plots.draw_curve(ax, *walked, "Empirical MC-DCA: one run, which learns as it samples", marked=False)
    plots.draw_curve(ax, *sampled, "SDCA: a new run for each k, which samples first")
    ax.set(xscale="log", yscale="log", title="Ridge regression with weights that must be estimated")
    plots.style(ax, "k, the samples and the steps", "Duality gap, by the true weights")
    plots.add_legend(ax, repeats=len(walked.gaps))
    start = min(sampled.k[-2], _LAST_SHARE * sampled.k[-1])
    walked_power = walked.power(start)
    sampled_power = sampled.power(start)
    claim = Claim(
        "Empirical MC-DCA reaches the same rate of convergence as SDCA, with as many samples and steps.",
        f"From k = {start:,.0f} on, the median gap falls as k^{walked_power:.2f} for MC-DCA and as "
        f"k^{sampled_power:.2f} for SDCA, to {walked.median()[-1]:.2g} and {sampled.median()[-1]:.2g}.",
        walked_power <= sampled_power + _SAME_RATE and walked_power < 0,
    )
    numbers = [
        {"method": name, "k": k, "median_duality_gap": gap}
        for name, curve in (("empirical_mc_dca", walked), ("sdca", sampled))
        for k, gap in zip(curve.k.tolist(), curve.median().tolist(), strict=True)
    ]
    remarks = [
        f"The claim holds if MC-DCA's power is at most {_SAME_RATE} above SDCA's. Both are held back by the error in "
        "the estimated weights, which gives about 1/k.",
        "The paper gives no chain, step or law for the data, and its loss is not strongly convex as printed. "
        "netopt takes the squared loss and exact coordinate steps.",
    ]
    return Findings("Sun, Sun, Xu and Yin, Figure 1", figure, numbers, [claim], remarks)


def _walked_and_sampled(paper: PaperRuns) -> tuple[_Curve, _Curve]:
    """Return MC-DCA's gaps along its runs, and SDCA's after as many steps as it took samples."""
    walks = []
    sampled: dict[int, list[float]] = {}
    for method, result in paper.runs():
        kind = getattr(method, "kind", "")
        if kind == "empirical_mc_dca":
            walks.append(result.trace)
        elif kind == "sdca" and method.samples in result.trace["step"]:
            row = np.searchsorted(result.trace["step"], method.samples)
            sampled.setdefault(method.samples, []).append(result.trace["duality_gap"][row])
    paper.require(walks and len(sampled) > 1, "empirical_mc_dca, and sdca with two numbers of samples that are rows")
    paper.require(len(set(map(len, sampled.values()))) == 1, "as many runs for each number of samples")
    steps, gaps = series.on_one_grid([walk["step"][1:] for walk in walks], [walk["duality_gap"][1:] for walk in walks])
    counts = sorted(sampled)
    sampled_gaps = np.array([sampled[count] for count in counts]).T
    return _Curve(steps, gaps), _Curve(np.array(counts), sampled_gaps)
