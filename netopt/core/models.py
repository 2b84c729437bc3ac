"""Costs of linear models: an agent's cost is the mean loss over its rows, plus l2/2 · ‖weights‖².

An estimate lists one weight for each feature and then the intercept, which is not penalised. For softmax
each of those is a run of one number for each class.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from netopt.core import randomness
from netopt.core.arrays import Floats, Ints
from netopt.core.costs import Costs, Draw, huber

MODELS = {
    "least-squares": "linear regression with loss ½(prediction − label)²",
    "huber-regression": "linear regression with the Huber loss of width delta",
    "logistic": "two classes",
    "softmax": "any number of classes",
}
CLASSIFIERS = ("logistic", "softmax")


@dataclass(frozen=True, eq=False)
class Rows:
    """Observations. For a classifier a label is the position of its class."""

    features: Floats
    labels: Floats

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Ints | slice) -> Rows:
        return Rows(self.features[rows], self.labels[rows])

    @staticmethod
    def joined(parts: Sequence[Rows]) -> Rows:
        return Rows(np.concatenate([p.features for p in parts]), np.concatenate([p.labels for p in parts]))


class Learner(Costs):
    """A model's costs: an agent's weight times the mean loss over its rows. Subclasses are dataclasses."""

    rows: Sequence[Rows]
    classes: int
    weight: Floats | None
    """None when every agent counts alike."""
    batch: int | None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    @abstractmethod
    def is_classifier(self) -> bool: ...

    @abstractmethod
    def predictions(self, point: Floats, rows: Rows, owner: int | None) -> Floats:
        """(rows, outputs), by the model of the agent at that position, or with None by a central one."""

    @property
    def is_stochastic(self) -> bool:
        return self.batch is not None

    @property
    def has_own_minimisers(self) -> bool:
        return False

    def take(self, positions: Ints) -> Self:
        weight = None if self.weight is None else self.weight[positions]
        return replace(self, rows=[self.rows[i] for i in positions], weight=weight)  # type: ignore[type-var]

    def with_flipped_labels(self) -> Self:
        """Class k becomes the k-th from the end, and a regression target changes sign."""
        top = max(self.classes - 1, 0)
        flipped = [Rows(rows.features, top - rows.labels) for rows in self.rows]
        return replace(self, rows=flipped)  # type: ignore[type-var]

    def drawn_rows(self, position: int, draw: Draw) -> Ints | slice:
        """A minibatch, with replacement. An agent with no more rows than that uses them all."""
        count = len(self.rows[position])
        if self.batch is None or self.batch >= count:
            return slice(None)
        bits = randomness.bits(draw.seed, "batch", draw.agents[position], draw.round, np.arange(self.batch))
        return (bits % np.uint64(count)).astype(np.int64)

    @property
    def rows_a_round(self) -> int:
        return sum(min(len(own), self.batch or len(own)) for own in self.rows)

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else (values.T * self.weight).T

    @property
    def score_name(self) -> str:
        return "accuracy" if self.is_classifier else "error"

    def worst_score(self, estimates: Floats, rows: Rows) -> float:
        """Of each agent's own estimate."""
        scores = np.array([self.score(estimate, rows, owner) for owner, estimate in enumerate(estimates)])
        return float(scores.min() if self.is_classifier else scores.max())

    def score(self, point: Floats, rows: Rows, owner: int | None = None) -> float:
        """The accuracy of a classifier on some rows, or the root-mean-square error of a regression."""
        scores = self.predictions(point, rows, owner)
        if not self.is_classifier:
            return float(np.sqrt(np.mean((scores - rows.labels.reshape(len(rows), -1)) ** 2)))
        predicted = scores[:, 0] > 0 if scores.shape[1] == 1 else scores.argmax(axis=1)
        return float(np.mean((predicted == rows.labels.ravel()) & ~np.isnan(scores).any(axis=1)))


@dataclass(frozen=True, eq=False)
class ModelCosts(Learner):
    name: str
    rows: Sequence[Rows]
    width: int
    """The number of features."""
    classes: int = 0
    l2: float = 0.0
    delta: float = 1.0
    intercept: bool = True
    weight: Floats | None = None
    batch: int | None = None

    @property
    def is_classifier(self) -> bool:
        return self.name in CLASSIFIERS

    @property
    def has_own_minimisers(self) -> bool:
        """One agent's rows are often separable, and a classifier then has none."""
        return not self.is_classifier

    @property
    def outputs(self) -> int:
        return self.classes if self.name == "softmax" else 1

    @property
    def dimension(self) -> int:
        return (self.width + self.intercept) * self.outputs

    @property
    def separable(self) -> bool:
        return self.dimension == 1

    @property
    def is_badly_scaled(self) -> bool:
        features = Rows.joined(self.rows).features
        sizes = np.sqrt(np.mean(features**2, axis=0))
        return bool(sizes.max() > 10 or sizes.max() < 0.1)

    def design(self, rows: Rows) -> Floats:
        return np.column_stack([rows.features, np.ones(len(rows))]) if self.intercept else rows.features

    @cached_property
    def _designs(self) -> list[Floats]:
        return [self.design(rows) for rows in self.rows]

    @cached_property
    def _targets(self) -> list[Floats]:
        if self.name == "softmax":
            return [(rows.labels[:, None] == np.arange(self.classes)) * 1.0 for rows in self.rows]
        return [rows.labels[:, None] for rows in self.rows]

    @cached_property
    def _penalty(self) -> Floats:
        return np.where(np.arange(self.dimension) < self.width * self.outputs, self.l2, 0.0)

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(x, zip(self._designs, self._targets, strict=True))

    def sampled_gradient(self, x: Floats, draw: Draw) -> Floats:
        if self.batch is None:
            return self.gradient(x)
        chosen = [self.drawn_rows(agent, draw) for agent in range(len(self))]
        parts = zip(self.rows, self._targets, chosen, strict=True)
        return self._gradient(x, ((self.design(rows.take(at)), target[at]) for rows, target, at in parts))

    def _gradient(self, x: Floats, examples: Iterable[tuple[Floats, Floats]]) -> Floats:
        gradients = self._penalty * x
        for agent, (design, target) in enumerate(examples):
            slope = self._slope(design @ x[agent].reshape(-1, self.outputs), target)
            gradients[agent] += (design.T @ slope).ravel() / len(design)
        return self.weighted(gradients)

    def _slope(self, score: Floats, target: Floats) -> Floats:
        """The derivative of each row's loss in its score."""
        if self.name == "logistic":
            return 0.5 * np.tanh(0.5 * score) + (0.5 - target)
        if self.name == "softmax":
            odds = np.exp(score - score.max(axis=1, keepdims=True))
            return odds / odds.sum(axis=1, keepdims=True) - target
        residual = score - target
        return residual if self.name == "least-squares" else np.clip(residual, -self.delta, self.delta)

    def _loss(self, score: Floats, target: Floats) -> Floats:
        if self.name == "logistic":
            return np.logaddexp(0.0, (1.0 - 2.0 * target) * score)
        if self.name == "softmax":
            return np.logaddexp.reduce(score, axis=1) - (score * target).sum(axis=1)
        return huber(score - target, np.inf if self.name == "least-squares" else self.delta)

    def values_at(self, point: Floats) -> Floats:
        weights = point.reshape(-1, self.outputs)
        pairs = zip(self._designs, self._targets, strict=True)
        losses = np.array([self._loss(design @ weights, target).mean() for design, target in pairs])
        return self.weighted(losses + np.sum(self._penalty * point * point) / 2)

    def lipschitz(self) -> Floats:
        bend = {"logistic": 0.25, "softmax": 0.5}.get(self.name, 1.0)
        products = (d.T @ d if len(d) > d.shape[1] else d @ d.T for d in map(self.design, self.rows))
        tops = [
            np.linalg.eigvalsh(product)[-1] / len(rows)
            for product, rows in zip(products, self.rows, strict=True)
        ]
        return self.weighted(bend * np.array(tops) + self.l2)

    def safe_step(self) -> float:
        """A first step that does not blow up. Bounded gradients can take a bolder one."""
        boldness = 1.0 if self.name in CLASSIFIERS else 0.5
        return float(f"{boldness / max(self.lipschitz().max(), 1e-300):.3g}")

    def predictions(self, point: Floats, rows: Rows, owner: int | None) -> Floats:
        weights = point.reshape(-1, self.outputs)
        scores = rows.features @ weights[: self.width] + (weights[-1] if self.intercept else 0.0)
        return np.where(np.isinf(scores), np.nan, scores) if self.is_classifier else scores
