"""Random times inside kernels.

A stream is one uint64, stepped by SplitMix64. Exponential times come from a ziggurat of 256 layers, normal ones by
rejection from those, and gamma ones from the method of Marsaglia and Tsang.

`draw_quickly` has a gamma that is several times as fast, with normal times from a ziggurat of their own. The paper's
model stays with `draw`, so that a seed gives what it always gave.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from atolab import Distribution
from atolab.arrays import Floats, Ints
from atolab.compiled import inline, kernel, nonallocating_kernel, subroutine
from sim.engines.compiled.agenda import WINNER, reschedule

EXPONENTIAL, GAMMA, LOGNORMAL, SAMPLED, QUICK_GAMMA = range(5)

STEP = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment
_TAIL = 7.69711747013105  # where the ziggurat's base layer ends
_NORMAL_TAIL = 3.6541528853610088  # the same for normal times
_SQUEEZE = 0.0331  # Marsaglia and Tsang's quick test, which accepts most gamma times without a logarithm


def _layer_widths() -> Floats:
    """The widths of 256 layers of equal area under exp(-x), from the base up, and a last 0."""
    area, widths = (_TAIL + 1) * math.exp(-_TAIL), [_TAIL + 1, _TAIL]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


def _normal_layer_widths() -> Floats:
    """The same under exp(-x**2 / 2)."""
    height = math.exp(-(_NORMAL_TAIL**2) / 2)
    area = _NORMAL_TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2))
    widths = [area / height, _NORMAL_TAIL]
    while len(widths) < 256:
        widths.append(math.sqrt(-2 * math.log(math.exp(-(widths[-1] ** 2) / 2) + area / widths[-1])))
    return np.array([*widths, 0.0])


_WIDTHS, _NORMAL_WIDTHS = _layer_widths(), _normal_layer_widths()


class Distributions(NamedTuple):
    """The time distributions of the facilities, or of the classes. A fixed time is a single sample."""

    kind: Ints  # (sources,)
    mean: Floats  # (sources,)
    shape: Floats  # (sources,): the shape of a gamma, or the standard deviation of a lognormal's logarithm
    offset: Ints  # (sources + 1,): where each source's samples begin
    samples: Floats  # with mean 1 for each source

    @classmethod
    def of(cls, distributions: Sequence[Distribution], means: Sequence[float]) -> "Distributions":
        kinds, shapes, samples = zip(*map(_encode, distributions), strict=True)
        offset = np.cumsum([0, *map(len, samples)], dtype=np.int64)
        return cls(np.array(kinds, np.int64), np.array(means), np.array(shapes), offset, np.concatenate(samples))

    def quickened(self) -> "Distributions":
        """For `draw_quickly` alone. The `shape` of a quick gamma is Marsaglia and Tsang's `c`."""
        quick, shape = (self.kind == GAMMA) & (self.shape > 1), self.shape.copy()
        shape[quick] = (9 * shape[quick] - 3) ** -0.5
        return self._replace(kind=np.where(quick, QUICK_GAMMA, self.kind), shape=shape)


def _encode(distribution: Distribution) -> tuple[int, float, Floats]:
    if distribution.is_exponential:
        return EXPONENTIAL, 0.0, np.empty(0)
    if distribution.cv is None:
        samples = np.array(distribution.samples or [1.0])
        return SAMPLED, 0.0, samples / samples.mean()
    if distribution.kind == "gamma":
        return GAMMA, distribution.cv**-2, np.empty(0)
    return LOGNORMAL, math.sqrt(math.log1p(distribution.cv**2)), np.empty(0)


@inline
def scramble(word: Any) -> Any:
    """SplitMix64's output function, from uint64 to uint64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def _fraction(bits: Any) -> Any:
    """The leading 52 bits as a number strictly between 0 and 1."""
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _uniform(stream: Any) -> tuple[float, Any]:
    return _fraction(scramble(stream + STEP)), stream + STEP


@kernel
def _exponential(stream: Any) -> tuple[float, Any]:
    while True:
        stream += STEP
        bits = scramble(stream)
        layer = np.int64(bits & np.uint64(255))
        x = _fraction(bits) * _WIDTHS[layer]
        if x < _WIDTHS[layer + 1]:
            return x, stream
        u, stream = _uniform(stream)
        if layer == 0:
            return _TAIL - math.log(u), stream
        low, high = math.exp(-_WIDTHS[layer]), math.exp(-_WIDTHS[layer + 1])
        if low + u * (high - low) < math.exp(-x):
            return x, stream


@kernel
def _normal(stream: Any) -> tuple[float, Any]:
    while True:
        size, stream = _exponential(stream)
        slack, stream = _exponential(stream)
        if 2 * slack > (size - 1) ** 2:
            side, stream = _uniform(stream)
            return math.copysign(size, side - 0.5), stream


@kernel
def _gamma(stream: Any, shape: float) -> tuple[float, Any]:
    scale, d = 1 / shape, shape - 1 / 3
    if shape < 1:
        boost, stream = _exponential(stream)
        scale, d = scale * math.exp(-boost / shape), d + 1
    while True:
        z, stream = _normal(stream)
        u, stream = _uniform(stream)
        step = z / math.sqrt(9 * d)
        if step > -1 and (
            u < 1 - _SQUEEZE * z**4
            or math.log(u) < z * z / 2 + d * (3 * math.log1p(step) - step * (3 + step * (3 + step)))
        ):
            return scale * d * (1 + step) ** 3, stream


@kernel
def _variate(stream: Any, kind: int, shape: float) -> tuple[float, Any]:
    """A time with mean 1; for sampled times, a uniform number."""
    if kind == EXPONENTIAL:
        return _exponential(stream)
    if kind == GAMMA:
        return _gamma(stream, shape)
    if kind == LOGNORMAL:
        z, stream = _normal(stream)
        return math.exp(shape * (z - shape / 2)), stream
    return _uniform(stream)


@inline
def draw(shapes: Distributions, streams: Any, k: int) -> float:
    """The next time of source `k`, from `streams[k]`."""
    stream = streams[k] + STEP
    bits = scramble(stream)
    layer = np.int64(bits & np.uint64(255))
    x = _fraction(bits) * _WIDTHS[layer]
    # Nearly every exponential time is accepted here, without a call.
    if shapes.kind[k] != EXPONENTIAL or x >= _WIDTHS[layer + 1]:
        x, stream = _variate(streams[k], shapes.kind[k], shapes.shape[k])
        if shapes.kind[k] == SAMPLED:
            x = shapes.samples[shapes.offset[k] + int(x * (shapes.offset[k + 1] - shapes.offset[k]))]
    streams[k] = stream
    return x * shapes.mean[k]


@inline
def _normal_candidate(stream: Any) -> tuple[float, Any]:
    """A point across a layer of the ziggurat, on either side of 0, and that layer."""
    bits = scramble(stream + STEP)
    layer = np.int64(bits & np.uint64(255))
    return (2 * _fraction(bits) - 1) * _NORMAL_WIDTHS[layer], layer


@kernel
def _ziggurat_normal(stream: Any) -> tuple[float, Any]:
    while True:
        z, layer = _normal_candidate(stream)
        stream += STEP
        if abs(z) < _NORMAL_WIDTHS[layer + 1]:
            return z, stream
        while layer == 0:
            beyond, stream = _exponential(stream)
            slack, stream = _exponential(stream)
            if 2 * slack > (beyond / _NORMAL_TAIL) ** 2:
                return math.copysign(_NORMAL_TAIL + beyond / _NORMAL_TAIL, z), stream
        u, stream = _uniform(stream)
        low, high = math.exp(-(_NORMAL_WIDTHS[layer] ** 2) / 2), math.exp(-(_NORMAL_WIDTHS[layer + 1] ** 2) / 2)
        if low + u * (high - low) < math.exp(-z * z / 2):
            return z, stream


@kernel
def _gamma_step(stream: Any, c: float) -> tuple[float, Any]:
    """`c` times a normal number that Marsaglia and Tsang's test accepts."""
    while True:
        z, stream = _ziggurat_normal(stream)
        u, stream = _uniform(stream)
        step = c * z
        if (
            step > -1
            and math.log(u) < z * z / 2 + (3 * math.log1p(step) - step * (3 + step * (3 + step))) / (3 * c) ** 2
        ):
            return step, stream


@subroutine
def draw_quickly(shapes: Distributions, streams: Any, k: int) -> float:
    """As `draw`, for distributions that may be `quickened`."""
    if shapes.kind[k] != QUICK_GAMMA:
        return draw(shapes, streams, k)
    z, layer = _normal_candidate(streams[k])
    u, stream = _uniform(streams[k] + STEP)
    c = shapes.shape[k]
    step = c * z
    # From a step of -1/2 up, the test's series is above -(z step)**2 / 6, so nearly every time is accepted here.
    if not (abs(z) < _NORMAL_WIDTHS[layer + 1]) & (step > -0.5) & (6 * (1 - u) > (z * step) ** 2):
        step, stream = _gamma_step(streams[k], c)
    streams[k] = stream
    return (1 + step) ** 3 * (shapes.mean[k] / (1 + 3 * c * c))


@inline
def uniform_at(key: Any, number: int) -> float:
    """The uniform number with this place in a sequence of its own, which goes with the stream that begins at `key`."""
    return _fraction(scramble(scramble(key) + np.uint64(number + 1) * STEP))


@nonallocating_kernel
def draw_orders(
    shapes: Distributions, streams: Any, upcoming: Floats, tree: Ints, until: float, times: Floats, classes: Ints
) -> int:
    """Fill `times` and `classes` with the orders up to `until`, as far as they have room. Return how many.

    `upcoming` holds each class's next arrival time, or NaN before its first is drawn; `tree` is their `agenda`.
    """
    if math.isnan(upcoming[0]):
        for i in range(len(upcoming)):
            upcoming[i] = draw(shapes, streams, i)
            reschedule(tree, upcoming, i)
    for count in range(len(times)):
        first = tree[WINNER]
        soonest = upcoming[first]
        if soonest > until:
            return count
        times[count], classes[count] = soonest, first
        upcoming[first] = soonest + draw(shapes, streams, first)
        reschedule(tree, upcoming, first)
    return len(times)
