"""Which links a method can run on, and what a run must say about them."""

from collections.abc import Sequence

import numpy as np

from netopt.inputs.settings import SettingError
from netopt.links.channel import Channel, endless
from netopt.links.messages import MessageShape
from netopt.links.settings import DISTORTIONS, OUTAGES, Links
from netopt.network.graph import Network


def require_fit(links: Links, method: object, shape: MessageShape, *, protects: bool, can_be_late: bool) -> None:
    if not shape.values:
        links.refuse(DISTORTIONS, f"{method} needs exact messages on this problem")
    if not protects:
        links.refuse(("protected",), f"{method} has no unprotected form")
    if not can_be_late:
        links.refuse(("round_seconds",), f"{method} cannot go on without a message")


def require_ends(channel: Channel, method: object) -> None:
    if len(endless(channel)):
        message = f"links.outages has one with no end, and {method} would wait for it for ever. Give it an end."
        raise SettingError(message, "links.outages")


def link_warnings(
    links: Links, method: object, tolerated: Sequence[str], channel: Channel, network: Network
) -> list[str]:
    safe = tolerated if links.protected else {OUTAGES} & set(tolerated)
    unsafe = [fault for fault in links.faults() if fault not in safe]
    form = "" if links.protected else ", unprotected,"
    notes = [f"{method}{form} has no guarantee under {' or '.join(unsafe)}: it may settle elsewhere, or diverge."]
    return (notes if unsafe else []) + _partition(channel, network)


def _partition(channel: Channel, network: Network) -> list[str]:
    from scipy.sparse import coo_array, csgraph

    if not len(ends := endless(channel)):
        return []
    cut_off = ends[ends[:, 1] < 0, 0]
    cut = ends[ends[:, 1] >= 0]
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
