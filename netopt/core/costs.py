"""The private costs of a batch of agents: the interface, losses around points, and users' functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netopt.core.arrays import Floats, Ints, offsets_of, spans

# Outside the rounds, a random gradient is the mean of this many draws.
_DRAWS = 16


class Draw(NamedTuple):
    """What the random choices in some agents' gradients depend on."""

    seed: int
    round: int
    agents: Ints


class Costs(ABC):
    """One convex cost for each of `len(self)` agents. Points and gradients are (agents, dimension)."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def gradient(self, x: Floats) -> Floats:
        """Each agent's gradient at its own row of `x`."""

    def sampled_gradient(self, x: Floats, draw: Draw) -> Floats:
        """The gradients that the agents act on in a round."""
        return self.gradient(x)

    @property
    def is_stochastic(self) -> bool:
        return False

    @property
    def has_own_minimisers(self) -> bool:
        """Whether each agent can be expected to find one."""
        return True

    @abstractmethod
    def take(self, positions: Ints) -> Costs:
        """The costs of some of the agents, holding nothing of the others."""

    @property
    def separable(self) -> bool:
        """Whether each cost is a sum of functions of one coordinate."""
        return False

    def values_at(self, point: Floats) -> Floats | None:
        """Every agent's cost at one point, where it is known."""
        return None

    def lipschitz(self) -> Floats | None:
        """Each gradient's Lipschitz constant, where it is known."""
        return None

    def gradient_at(self, point: Floats) -> Floats:
        """Every agent's gradient at one point."""
        return self.gradient(np.tile(point, (len(self), 1)))


@dataclass(frozen=True)
class Loss:
    """A function of the residual r = x − center and a width δ."""

    name: str
    summary: str
    slope: Callable[[Floats, Floats], Floats]
    value: Callable[[Floats, Floats], Floats]


def huber(residual: Floats, delta: Floats | float) -> Floats:
    inner = np.minimum(np.abs(residual), delta)
    return inner * (np.abs(residual) - inner / 2)


LOSSES = {
    loss.name: loss
    for loss in (
        Loss("quadratic", "weight/2 · (x − center)²: the mean", lambda r, _: r, lambda r, _: r * r / 2),
        Loss(
            "huber",
            "slope weight · clip(x − center, ±delta): resists outliers",
            lambda r, delta: np.minimum(np.maximum(r, -delta), delta),
            huber,
        ),
        Loss(
            "log-cosh",
            "slope weight · delta · tanh((x − center)/delta): a smooth Huber",
            lambda r, delta: delta * np.tanh(r / delta),
            lambda r, delta: delta**2 * (np.logaddexp(r / delta, -r / delta) - np.log(2)),
        ),
        Loss(
            "soft-abs",
            "weight · √((x − center)² + delta²): near the median",
            lambda r, delta: r / np.hypot(r, delta),
            np.hypot,
        ),
    )
}


@dataclass(frozen=True, eq=False)
class LocationCosts(Costs):
    """weight · (the mean over an agent's centres of loss(x − centre)), in each coordinate."""

    name: str
    centers: Floats
    weight: Floats
    delta: Floats
    counts: Ints | None = None
    """How many consecutive rows of `centers` each agent has. None for one each."""

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def separable(self) -> bool:
        return True

    @cached_property
    def sole_centers(self) -> Floats | None:
        """One centre an agent that gives the same gradient, where there is one."""
        if self.counts is None:
            return self.centers
        return mean_by_agent(self.centers, self.counts) if self.name == "quadratic" else None

    def gradient(self, x: Floats) -> Floats:
        if self.sole_centers is None:
            return self._mean_of(LOSSES[self.name].slope, x)
        return self.weight * LOSSES[self.name].slope(x - self.sole_centers, self.delta)

    def values_at(self, point: Floats) -> Floats:
        everyone = np.broadcast_to(point, (len(self), len(point)))
        return self._mean_of(LOSSES[self.name].value, everyone).sum(axis=1)

    def _mean_of(self, function: Callable[[Floats, Floats], Floats], x: Floats) -> Floats:
        if self.counts is None:
            return self.weight * function(x - self.centers, self.delta)
        terms = function(x.repeat(self.counts, 0) - self.centers, self.delta.repeat(self.counts, 0))
        return self.weight * mean_by_agent(terms, self.counts)

    def lipschitz(self) -> Floats:
        return (self.weight / self.delta if self.name == "soft-abs" else self.weight).max(axis=1)

    def take(self, positions: Ints) -> LocationCosts:
        weight, delta = self.weight[positions], self.delta[positions]
        if self.counts is None:
            return LocationCosts(self.name, self.centers[positions], weight, delta)
        counts = self.counts[positions]
        rows = spans(offsets_of(self.counts)[positions], counts)
        return LocationCosts(self.name, self.centers[rows], weight, delta, counts)


def mean_by_agent(rows: Floats, counts: Ints) -> Floats:
    return np.add.reduceat(rows, offsets_of(counts)[:-1], axis=0) / counts[:, None]


class CostFailure(Exception):
    """Some agents' own functions failed. The other rows of `gradients` are good."""

    def __init__(self, gradients: Floats, causes: dict[int, str]) -> None:
        super().__init__(next(iter(causes.values())))
        self.gradients = gradients
        self.causes = causes


@dataclass(frozen=True)
class OwnGradient:
    """A user's function, called as `function(x, **arguments)`."""

    function: Callable[..., Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    takes_rng: bool = False


@dataclass(frozen=True, eq=False)
class FunctionCosts(Costs):
    """Users' gradient functions. Each gets a float, or in a vector problem a fresh array."""

    functions: Sequence[OwnGradient]
    vector: bool
    declared_separable: bool = False
    declared_stochastic: bool = False

    def __len__(self) -> int:
        return len(self.functions)

    @property
    def separable(self) -> bool:
        return self.declared_separable or not self.vector

    @cached_property
    def is_stochastic(self) -> bool:
        return self.declared_stochastic or any(own.takes_rng for own in self.functions)

    @property
    def has_own_minimisers(self) -> bool:
        return self.separable or not self.is_stochastic

    def gradient(self, x: Floats) -> Floats:
        if not self.is_stochastic:
            return self._call(x, None)
        draws = (Draw(seed, 0, np.zeros(len(self), np.int64)) for seed in range(_DRAWS))
        return np.mean([self._call(x, draw) for draw in draws], axis=0)

    def sampled_gradient(self, x: Floats, draw: Draw) -> Floats:
        return self._call(x, draw)

    def _call(self, x: Floats, draw: Draw | None) -> Floats:
        """A search for a minimiser may go where a gradient overflows. An agent cannot step along that."""
        gradients = np.full(x.shape, np.nan)
        causes = {}
        for agent, (own, point) in enumerate(zip(self.functions, x, strict=True)):
            if not np.isfinite(point).all():
                continue
            arguments = own.arguments
            if draw and own.takes_rng:
                entropy = draw.seed % 2**64, int(draw.agents[agent]), draw.round
                arguments = {**arguments, "rng": np.random.default_rng(entropy)}
            try:
                result = own.function(point.copy() if self.vector else float(point[0]), **arguments)
                gradient = np.asarray(result, dtype=np.float64)
            except Exception as error:
                causes[agent] = f"its gradient function raised {type(error).__name__}: {error}"
                continue
            if gradient.size != point.size:
                causes[agent] = (
                    f"its gradient function returned {gradient.size} numbers, not {point.size}; "
                    "set `dimension` to match"
                )
            elif np.isnan(gradient).any():
                causes[agent] = "its gradient function returned None or NaN"
            elif draw and draw.round and np.isinf(gradient).any():
                causes[agent] = "its gradient function returned infinity"
            else:
                gradients[agent] = gradient.ravel()
        if causes:
            raise CostFailure(gradients, causes)
        return gradients

    def take(self, positions: Ints) -> FunctionCosts:
        return replace(self, functions=[self.functions[i] for i in positions])
