"""Which links a method can run on, and what a run must say about them."""

from collections.abc import Sequence

import numpy as np

from netopt.inputs.settings import SettingError
from netopt.methods.rule import Shape
from netopt.network.graph import Network
from netopt.network.links import DISTORTIONS, LOSS, OUTAGES, Links
from netopt.network.medium import Medium, endless
from netopt.theory.bounds import Bounds


def require_fit(links: Links, method: object, shape: Shape, *, protects: bool, can_be_late: bool) -> None:
    if not shape.values:
        links.refuse(DISTORTIONS, f"{method} needs exact messages on this problem")
    if not protects:
        links.refuse(("protected",), f"{method} has no unprotected form")
    if not can_be_late:
        links.refuse(("round_seconds",), f"{method} cannot go on without a message")


def require_ends(medium: Medium, method: object) -> None:
    if len(endless(medium)):
        message = f"links.outages has one with no end, and {method} would wait for it for ever. Give it an end."
        raise SettingError(message, "links.outages")


def doubts(links: Links, method: object, tolerated: Sequence[str], medium: Medium, network: Network) -> list[str]:
    safe = tolerated if links.protected else {OUTAGES} & set(tolerated)
    unsafe = [fault for fault in links.faults() if fault not in safe]
    form = "" if links.protected else ", unprotected,"
    notes = [f"{method}{form} has no guarantee under {' or '.join(unsafe)}: it may settle elsewhere, or diverge."]
    return (notes if unsafe else []) + _partition(medium, network)


def _partition(medium: Medium, network: Network) -> list[str]:
    from scipy.sparse import coo_array, csgraph

    if not len(ends := endless(medium)):
        return []
    cut_off, cut = ends[ends[:, 1] < 0, 0], ends[ends[:, 1] >= 0]
    if not len(cut_off) and not (network.complete and network.nodes > len(cut) + 1):
        tails, heads = network.outward.arcs_from(np.arange(network.nodes))
        pairs = np.minimum(tails, heads) * network.nodes + np.maximum(tails, heads)
        up = ~np.isin(pairs, cut[:, 0] * network.nodes + cut[:, 1])
        arcs = coo_array((np.ones(up.sum()), (tails[up], heads[up])), shape=(network.nodes, network.nodes))
        piece_of = csgraph.connected_components(arcs, connection="strong")[1]
        cut_off = np.flatnonzero(piece_of != np.bincount(piece_of).argmax())
    return [
        f"Outages with no end cut node {network.names[node]} off, so the run may never reach the optimum."
        for node in cut_off[:1].tolist()
    ]


def bounds_under(links: Links | None, bounds: Bounds, same_steps_under_loss: bool) -> Bounds:
    faults = set(links.faults() if links else ()) - ({LOSS} if same_steps_under_loss else set())
    return dict.fromkeys(bounds, "the theory is for links that lose and change nothing") if faults else bounds
