"""[cost] for a model: a linear one by name, or a PyTorch module."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from netopt import neural
from netopt.core.arrays import Floats, Ints
from netopt.core.models import CLASSIFIERS, Learner, ModelCosts, Rows
from netopt.errors import require_extra
from netopt.scenario import values
from netopt.scenario.model import HeldCosts
from netopt.scenario.own_code import own_function, reference_of
from netopt.scenario.section import Section, shown
from netopt.scenario.sections import examples
from netopt.scenario.sections.data import read_examples
from netopt.scenario.sections.observations import HELD_OUT, Observations, inline_rows
from netopt.scenario.sections.setting import ReadCosts, Setting
from netopt.scenario.size import check_size

_SOURCES = ("data", "observations", "examples")
_KEYS = ("l2", "classes", "holdout", "batch", "weight", "counts", "test", *_SOURCES)
_UNEVEN = 10
_DEFAULT_BATCH = 32


def read_linear_model(cost: Section, name: str, setting: Setting) -> ReadCosts:
    cost.allow(["name", "intercept", "delta", *_KEYS], f" for a {name} cost")
    is_classifier = name in CLASSIFIERS
    found = _read_rows(
        cost, setting, _listed_classes(cost) if is_classifier else None, setting.width is not None
    )
    if name == "logistic" and len(present := np.unique(found.rows[:, -1])) == 2 < len(found.classes):
        found.classes = [found.classes[int(position)] for position in present]
        found.rows[:, -1] = found.rows[:, -1] == present[1]
    if is_classifier and (len(found.classes) < 2 or (name == "logistic" and len(found.classes) > 2)):
        hint = "; use softmax, or data.positive_above to make two" if len(found.classes) > 2 else ""
        raise cost.error(
            "name",
            f"{name} cannot fit a label with {len(found.classes)} class(es), {shown(found.classes)}{hint}",
        )
    if math.prod(found.label_shape) != 1:
        raise cost.error("name", f"{name} predicts one number a row, and the labels have more")
    if not max(float(found.rows.max()), -float(found.rows.min())) < 1e100:
        raise cost.error("", "its rows hold numbers beyond 1e100, too large to fit a model to")
    holders, rows, holdout = _split(found, np.float64)
    costs = ModelCosts(
        name,
        rows,
        found.rows.shape[1] - 1,
        len(found.classes),
        cost.number("l2", 0.0, least=0.0),
        cost.positive("delta", 1.0),
        cost.flag("intercept", True),
        _read_weight(cost, setting, holders, rows),
        cost.integer("batch", least=1) if "batch" in cost else None,
    )
    return _checked(cost, setting, HeldCosts(costs, holders), costs.dimension, holdout, found)


def read_neural_model(cost: Section, setting: Setting) -> ReadCosts:
    cost.allow(["model", "loss", "shape", "label_shape", "integers", *_KEYS], " for a PyTorch model")
    if cost.source.allow_code:
        require_extra("torch", f"{cost.source.label}: {cost.prefix}model", "torch")
    make, loss = own_function(cost, "model", "models"), cost.get("loss", "cross-entropy")
    if not (isinstance(loss, str) and loss in neural.LOSSES):
        named = Section(cost.source, {"loss": neural.by_name(loss)}, cost.prefix)
        loss = own_function(named, "loss", "losses", neural.LOSSES)
    given = examples.from_python(cost, setting.network) if "examples" in cost else None
    binary = None if isinstance(loss, str) else neural.binary_output(reference_of(loss))
    reals = [part.labels for part in given or () if part.labels.dtype.kind == "f"]
    are_two_classes = binary and all(own.size == len(own) and np.isin(own, (0, 1)).all() for own in reals)
    is_regression = "label_shape" in cost or loss == "mse" or bool(reals and not are_two_classes)
    classes = None if is_regression else _listed_classes(cost)
    found = _read_rows(cost, setting, classes, True, given)
    if binary and len(found.classes) > 2:
        raise cost.error("loss", f"is for two classes, and the labels have {len(found.classes)}")
    if "label_shape" in cost:
        found.label_shape = _read_shape(cost, "label_shape")
    width = found.rows.shape[1] - math.prod(found.label_shape)
    shape = (
        _read_shape(cost, "shape") if "shape" in cost else (width,) if found.shape is None else found.shape
    )
    if math.prod(shape) != width:
        raise cost.error("shape", f"{list(shape)} does not fit the {width:,} features of a row")
    takes_integers = cost.flag("integers", bool(given and given[0].features.dtype.kind == "i"))
    label_shape = found.label_shape if is_regression else None
    blueprint = neural.Blueprint(make, loss, setting.seed, shape, label_shape, takes_integers, binary)
    holders, rows, holdout = _split(found, found.rows.dtype)
    weight, batch = _read_weight(cost, setting, holders, rows), cost.integer("batch", _DEFAULT_BATCH, least=1)
    costs = neural.NeuralCosts(
        blueprint, rows, len(found.classes), None, True, cost.number("l2", 0.0, least=0.0), weight, batch
    )
    if cost.source.allow_code:
        costs = _tried_out(cost, costs)
    dimension = (setting.width or 1) if costs.start is None else len(costs.start)
    return _checked(cost, setting, HeldCosts(costs, holders), dimension, holdout, found)


def _tried_out(cost: Section, costs: neural.NeuralCosts) -> neural.NeuralCosts:
    """A module that does not fit its rows should fail now, and not in every agent's first round."""
    try:
        start = costs.blueprint.start()
    except Exception as error:
        raise cost.error("model", f"cannot be made: {type(error).__name__}: {error}") from None
    try:
        is_random = costs.blueprint.draws_random_numbers(start, costs.rows[0].take(slice(_DEFAULT_BATCH)))
    except Exception as error:
        rows = f"rows of shape {list(costs.blueprint.shape)}"
        raise cost.error(
            "model", f"it or its loss fails on {rows}: {type(error).__name__}: {error}"
        ) from None
    return replace(costs, start=start, is_random=is_random)


def _read_shape(cost: Section, key: str) -> tuple[int, ...]:
    shape = cost.get(key)
    if not isinstance(shape, list | tuple) or not all(type(size) is int and size > 0 for size in shape):
        raise cost.error(key, f"must be a list of sizes, such as [1, 28, 28], not {shown(shape)}")
    return tuple(shape)


def _listed_classes(cost: Section) -> list[str]:
    listed = cost.get("classes", [])
    if not isinstance(listed, list | tuple):
        raise cost.error("classes", "must be a list of the classes, in order")
    return [values.name_of(cost, "classes", value) for value in listed]


def _read_rows(
    cost: Section,
    setting: Setting,
    classes: list[str] | None,
    are_positions: bool,
    given: list[examples.Examples] | None = None,
) -> Observations:
    """`given` are the examples from Python, if they have been read: a Dataset may be slow to go through."""
    source = cost.one_of(*_SOURCES)
    if "test" in cost and source != "examples":
        raise cost.error("test", "goes with (features, labels) for each agent; a file goes in data.test")
    if source == "examples":
        given = given or examples.from_python(cost, setting.network)
        return _with_holdout(cost, examples.joined(given, classes, are_positions))
    if source == "data":
        if "holdout" in cost:
            raise cost.error("holdout", "with `data`, give the share as data.holdout")
        return read_examples(cost.table("data"), setting.network, setting.seed, setting.alone, classes)
    found = _with_holdout(cost, inline_rows(cost, setting.network))
    if found.rows.shape[1] < 2:
        raise cost.error("observations", "each row is the features and then the label")
    if classes is not None:
        place = f"{cost.source.label}: {cost.prefix}observations"
        found.rows[:, -1], found.classes = examples.classified(
            found.rows[:, -1], classes, place, are_positions
        )
    return found


def _with_holdout(cost: Section, found: Observations) -> Observations:
    if "holdout" in cost:
        tested = values.numbers(cost, "holdout", axes=2)
        if tested.shape[1:] != found.rows.shape[1:]:
            raise cost.error(
                "holdout", f"must be rows of {found.rows.shape[1]} numbers, like the observations"
            )
        if "examples" in cost and found.classes:
            place = f"{cost.source.label}: {cost.prefix}holdout"
            tested[:, -1] = examples.classified(tested[:, -1], found.classes, place, True)[0]
        found.rows = np.concatenate([found.rows, tested], dtype=found.rows.dtype)
        found.owners = np.concatenate([found.owners, np.full(len(tested), HELD_OUT)])
    return found


def _split(found: Observations, kind: Any) -> tuple[Ints, list[Rows], Rows | None]:
    width = math.prod(found.label_shape)

    def labelled(part: Floats) -> Rows:
        part = part.astype(kind, copy=False)
        return Rows(part[:, :-width], part[:, -1] if width == 1 else part[:, -width:])

    (holders, parts), tested = found.by_agent(), found.rows[found.owners == HELD_OUT]
    return holders, list(map(labelled, parts)), labelled(tested) if len(tested) else None


def _read_weight(cost: Section, setting: Setting, holders: Ints, rows: list[Rows]) -> Floats | None:
    counts, names = np.array(list(map(len, rows))), setting.network.named(holders)
    if "weight" not in cost:
        if counts.max() >= _UNEVEN * counts.min():
            cost.source.notes.append(
                f"every agent counts alike, though {names[counts.argmax()]!r} has {counts.max():,} rows and "
                f'{names[counts.argmin()]!r} has {counts.min():,}; {cost.prefix}weight = "rows" counts each '
                "row alike, and weight = 1 keeps this"
            )
        return None
    if not (isinstance(cost.get("weight"), str) and cost.get("weight") == "rows"):
        weight = np.nan_to_num(values.per_agent(cost, "weight", setting.network, 1)[holders, 0], nan=1.0)
        if (weight <= 0).any():
            raise cost.error("weight", f'must be positive or "rows", not {weight.min():g}')
        return weight
    if setting.alone and len(holders) == 1 < setting.network.size:
        raise cost.error("weight", '"rows" needs every agent\'s count; `netopt provision` works that out')
    return counts / counts.mean()


def _checked(
    cost: Section,
    setting: Setting,
    held: HeldCosts,
    dimension: int,
    holdout: Rows | None,
    found: Observations,
) -> ReadCosts:
    assert isinstance(held.costs, Learner)
    if setting.width not in (None, dimension):
        raise cost.error("", f"the model has {dimension} coordinates, but other keys have {setting.width}")
    check_size(cost, "", setting.network.size, setting.network.links, dimension)
    return ReadCosts(held, dimension, holdout, found.classes)
