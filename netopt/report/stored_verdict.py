"""A record's verdict with every type checked, since the file may come from a stranger."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netopt.api.describe import TRACKING_METRICS
from netopt.core.arrays import Floats
from netopt.errors import InputError
from netopt.scenario.model import Scenario

_OUTCOMES = ("pass", "unconverged", "fail")
_BASES = ("paper", "extension")
_KINDS = {str: "text", bool: "true or false", dict: "an object", list: "a list"}
_SCORES = [
    f"{who}{name}" for name in ("accuracy", "error") for who in ("", "centralized_", "plain_averaging_")
]
_METRICS = ("distance", "excess_loss", "holdout_rows", *_SCORES, *TRACKING_METRICS)


@dataclass(frozen=True)
class Band:
    name: str
    interval: Floats
    """(dimension, 2)"""
    proved: bool


@dataclass(frozen=True)
class Certificate:
    point: Floats
    names: list[str]
    weights: Floats
    """(names, dimension)"""


@dataclass(frozen=True)
class Verdict:
    """A number that overflowed is NaN."""

    outcome: str
    summary: str
    spread: float
    tolerance: float
    tolerance_source: str
    checks: dict[str, bool]
    band: Band | None
    bound: Floats | None
    """The neighbourhood bound: (dimension, 2)."""
    gamma: float | None
    log10_beta: float | None
    basis: str
    """Empty with no guarantee, and in format 1."""
    extensions: list[str]
    since_round: float | None
    certificate: Certificate | None
    omissions: float
    held: float
    absences: dict[str, list[list[int]]]
    rounds_needed: float | None
    metrics: dict[str, float]
    curve: Floats | None
    """(round, score) of a model whose code a report does not run."""
    optimum: Floats | None
    limit: Floats | None
    plain_averaging: Floats | None
    warnings: list[str]


class Fields:
    """A JSON object whose getters refuse a value of the wrong type. An absent key counts as null."""

    def __init__(self, values: dict[str, Any], place: str) -> None:
        self.values, self._place = values, place

    def error(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self._place}{key[:80]}: is damaged: it should be {wanted}")

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        """With no default, the key is required."""
        value = default if self.values.get(key) is None else self.values[key]
        if not isinstance(value, kind):
            raise self.error(key, _KINDS[kind])
        return value

    def table(self, key: str) -> "Fields":
        return Fields(self.get(key, dict, {}), f"{self._place}{key}.")

    def array(self, key: str, shape: tuple[int, ...]) -> Floats:
        if (found := _numbers(self.values.get(key), shape)) is None:
            raise self.error(key, f"a list of {' × '.join(map(str, shape))} numbers" if shape else "a number")
        return found

    def intervals(self, key: str, point: tuple[int, ...]) -> Floats:
        """(dimension, 2). JSON has no infinity, so an open end was written as null."""
        ends = self.array(key, (*point, 2)).reshape(-1, 2)
        return np.where(np.isnan(ends), [-np.inf, np.inf], ends)

    def number(self, key: str) -> float:
        return float(self.array(key, ()))

    def finite(self, key: str) -> float | None:
        return value if math.isfinite(value := self.number(key)) else None


def _numbers(value: Any, shape: tuple[int, ...]) -> Floats | None:
    try:
        cells = np.array(value, dtype=object)
        if cells.shape == shape and set(map(type, cells.ravel())) <= {int, float, type(None)}:
            return cells.astype(np.float64)
    except (ValueError, OverflowError):
        pass
    return None


def read_verdict(document: dict[str, Any], scenario: Scenario, file: str) -> Verdict:
    root = Fields(document, f"{file}: ")
    if (outcome := root.get("verdict", str)) not in _OUTCOMES:
        raise root.error("verdict", "pass, unconverged or fail")
    warnings = root.get("warnings", list, [])
    if not all(isinstance(warning, str) for warning in warnings):
        raise root.error("warnings", "a list of texts")
    checks, guarantee, metrics = (root.table(key) for key in ("checks", "guarantee", "metrics"))
    if (basis := guarantee.get("basis", str, "")) not in ("", *_BASES):
        raise guarantee.error("basis", "paper or extension")
    point = (scenario.dimension,) if scenario.vector else ()

    def located(key: str, *tail: int) -> Floats | None:
        return metrics.array(key, (*point, *tail)).reshape(-1, *tail) if key in metrics.values else None

    return Verdict(
        outcome=outcome,
        summary=root.get("summary", str),
        spread=root.number("spread"),
        tolerance=root.number("tolerance"),
        tolerance_source=root.get("tolerance_source", str, ""),
        checks={name: checks.get(name, bool) for name in checks.values},
        band=_band(root.table("yardstick"), point, proved=bool(guarantee.values)),
        bound=_bound(root, point, proved=bool(guarantee.values)),
        gamma=guarantee.finite("gamma"),
        log10_beta=guarantee.finite("log10_beta"),
        basis=basis,
        extensions=list(map(str, guarantee.get("extensions", list, []))),
        since_round=guarantee.finite("since_round"),
        certificate=_certificate(root.table("certificate"), point),
        omissions=root.finite("omissions") or 0.0,
        held=root.finite("held") or 0.0,
        absences=_absences(root, scenario.rounds),
        rounds_needed=root.finite("rounds_needed"),
        metrics={name: metrics.number(name) for name in _METRICS if name in metrics.values},
        curve=_curve(metrics, scenario.rounds),
        optimum=located("optimum"),
        limit=located("predicted_limit"),
        plain_averaging=located("plain_averaging", 2),
        warnings=warnings,
    )


def _curve(metrics: Fields, rounds: int) -> Floats | None:
    if not (
        key := next((key for key in ("accuracy_by_round", "error_by_round") if key in metrics.values), None)
    ):
        return None
    curve = metrics.array(key, (len(metrics.get(key, list)), 2))
    if not ((curve[:, 0] >= 0) & (curve[:, 0] <= rounds)).all():
        raise metrics.error(key, "a list of rounds, each with a score")
    return curve


def _absences(root: Fields, rounds: int) -> dict[str, list[list[int]]]:
    def is_spell(spell: Any) -> bool:
        is_pair = isinstance(spell, list) and list(map(type, spell)) == [int, int]
        return is_pair and 1 <= spell[0] <= spell[1] <= rounds

    absences: dict[str, Any] = root.get("absences", dict, {})
    if not all(isinstance(spells, list) and all(map(is_spell, spells)) for spells in absences.values()):
        raise root.error("absences", "a list of [first round missed, first round back] for each agent")
    return absences


def _band(yardstick: Fields, point: tuple[int, ...], proved: bool) -> Band | None:
    if not yardstick.values:
        return None
    return Band(yardstick.get("name", str), yardstick.intervals("interval", point), proved)


def _bound(root: Fields, point: tuple[int, ...], proved: bool) -> Floats | None:
    """It has the premises of the guarantee, and says nothing without one."""
    bound = None if root.values.get("bound") is None else root.intervals("bound", point)
    return bound if proved else None


def _certificate(certificate: Fields, point: tuple[int, ...]) -> Certificate | None:
    if not certificate.values:
        return None
    by_agent = certificate.get("weights", dict)
    weights = _numbers(list(by_agent.values()), (len(by_agent), *point))
    if not by_agent or weights is None or (np.abs(weights - 0.5) > 0.51).any():
        raise certificate.error("weights", "a weight from 0 to 1 for each agent and coordinate")
    return Certificate(
        certificate.array("point", point).reshape(-1), list(by_agent), weights.reshape(len(by_agent), -1)
    )
