"""The shape of production, lead and interarrival times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atolab import checks
from atolab.arrays import Floats
from atolab.errors import InputError
from atolab.frozen import set_fields

KINDS = ("exponential", "deterministic", "gamma", "lognormal", "empirical")
KINDS_WITH_CV = ("gamma", "lognormal")
SMALLEST_CV = 1e-6  # below this, say deterministic
LARGEST_CV = 10.0  # beyond this, the mean rests on times too rare for a run to see
_DRAWS_FOR_STRATA = 2**16  # which puts their spread within about a percent of the true one


@dataclass(frozen=True, repr=False)
class Distribution:
    """The shape of a random time. Its mean is the lead time, or one over the rate, of its component or class.

    `gamma` and `lognormal` take `cv`, the standard deviation over the mean. `empirical` draws from `samples`,
    rescaled to that mean.
    """

    kind: str = "exponential"
    cv: float | None = None
    samples: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.choice(self.kind, "distribution", KINDS)
        if self.kind in KINDS_WITH_CV:
            if self.cv is None:
                raise InputError(f"a {self.kind} distribution needs cv, its coefficient of variation")
            cv = checks.number(self.cv, "cv")
            if not SMALLEST_CV <= cv <= LARGEST_CV:
                raise InputError(f"cv must lie between {SMALLEST_CV:g} and {LARGEST_CV:g}, not {cv:g}")
            set_fields(self, cv=cv)
        elif self.cv is not None:
            raise InputError(f"cv goes with a {' or '.join(KINDS_WITH_CV)} distribution, not with {self.kind}")
        samples: tuple[float, ...] = ()
        if self.kind == "empirical":
            given = checks.items(self.samples, "samples")
            samples = tuple(checks.number(t, f"sample {i}", zero=True) for i, t in enumerate(given, 1))
            if not any(samples):
                raise InputError("samples must not all be zero")
        elif not checks.is_list(self.samples) or tuple(self.samples):
            raise InputError(f"samples go with an empirical distribution, not with {self.kind}")
        set_fields(self, samples=samples)

    def __repr__(self) -> str:
        detail = f", cv={self.cv}" if self.cv else f", <{len(self.samples)} samples>" if self.samples else ""
        return f"Distribution({self.kind!r}{detail})"

    @property
    def is_exponential(self) -> bool:
        """Whether the time is memoryless; a gamma with `cv` 1 is."""
        return self.kind == "exponential" or (self.kind == "gamma" and self.cv == 1)

    @property
    def is_constant(self) -> bool:
        """Whether every time is the mean."""
        return self.kind == "deterministic" or len(set(self.samples)) == 1

    @property
    def variation(self) -> float:
        """The coefficient of variation, whatever the kind."""
        if self.samples:
            return float(np.std(self.samples) / np.mean(self.samples))
        return self.cv or float(self.kind == "exponential")

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """`size` independent times with mean 1."""
        if self.is_exponential:
            return rng.standard_exponential(size)
        if self.samples:
            samples = np.asarray(self.samples)
            return rng.choice(samples, size) / samples.mean()
        if self.cv is None:
            return np.ones(size)
        if self.kind == "gamma":
            return rng.gamma(self.cv**-2, self.cv**2, size)
        if self.kind == "lognormal":
            variance = math.log1p(self.cv**2)
            return rng.lognormal(-variance / 2, math.sqrt(variance), size)
        raise NotImplementedError(self.kind)


def strata_of(shape: Distribution, count: int) -> Floats:
    """So many equally likely times that stand in for the shape: ascending, with mean 1, and always the same."""
    each = -(-_DRAWS_FOR_STRATA // count)
    means = np.sort(shape.draw(np.random.default_rng(0), count * each)).reshape(count, each).mean(axis=1)
    return means / means.mean()


EXPONENTIAL = Distribution()
CONSTANT = Distribution("deterministic")
