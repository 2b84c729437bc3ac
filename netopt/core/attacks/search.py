"""Choosing an attack's strength each round, by trying it on the rule."""

from collections.abc import Callable

from netopt.core.attacks.situation import Lies, Situation

SEARCH = "search"
_TRIALS, _FIRST_STRIDE, _SHRINKING = 20, 10.0, 0.8


def at_strength(s: Situation, strength: float | str, lies_of: Callable[[float], Lies]) -> Lies:
    """ByzFL's line search: from 0, strides that double while the harm grows, and then ones that shrink."""
    if not isinstance(strength, str):
        return lies_of(strength)
    assert s.foresee is not None
    harm_of = s.foresee()
    best, most, stride, is_growing = 0.0, harm_of(lies_of(0.0)), _FIRST_STRIDE, True
    for _ in range(_TRIALS - 1):
        harm = harm_of(lies_of(best + stride))
        if is_better := harm > most:
            best, most = best + stride, harm
        is_growing = is_growing and is_better
        stride *= 2 if is_growing else _SHRINKING
    return lies_of(best)
