"""Noise and compression on paths and walks. Kernels for links without them are compiled without them."""

from typing import Any, NamedTuple

from netopt.arrays import Array
from netopt.compiled.jit import by_class
from netopt.links.channel import compress
from netopt.links.delivery import LinkLayer, LinkState, arc_of, distort


@by_class
def arrive(distortion: Any, floats: Array, weight: float, source: int, target: int, step: int, count: int) -> None:
    """Let the link distort a message, which travels divided by `weight`."""
    distortion.arrive(floats, weight, source, target, step, count)


@by_class
def shorten(distortion: Any, values: Array) -> None:
    """Compress values as a sender does who must know what arrives."""
    distortion.shorten(values)


class _Exact(NamedTuple):
    nothing: int = 0


class _Distorting(NamedTuple):
    link_state: LinkState

    def arrive(self, floats: Array, weight: float, source: int, target: int, step: int, count: int) -> None:
        for k in range(self.link_state.values):
            floats[k] /= weight
        distort(self.link_state, arc_of(self.link_state, source, target), floats, source, target, step, count)
        for k in range(self.link_state.values):
            floats[k] *= weight

    def shorten(self, values: Array) -> None:
        compress(self.link_state.channel, values)


def distortion_of(link_layer: LinkLayer | None) -> _Exact | _Distorting:
    return _Distorting(link_layer.link_state) if link_layer and link_layer.links.distorting else _Exact()
