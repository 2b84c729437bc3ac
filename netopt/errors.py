"""The errors that netopt raises on purpose. The command line prints them without a traceback."""

from collections.abc import Iterable


class NetoptError(Exception):
    """Base of every error that netopt raises on purpose."""


class InputError(NetoptError, ValueError):
    """Bad input. The message names the file, the place in it and the cause. Exit status 2."""


class RunError(NetoptError, RuntimeError):
    """The input was fine, but the work could not be finished. Exit status 3."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    from importlib.util import find_spec

    if missing := next((module for module in modules if find_spec(module) is None), None):
        raise InputError(f"{purpose} needs the package {missing}: pip install 'netopt[{extra}]'")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to append to "unknown ...": the nearest known word, or a short list of them."""
    from difflib import get_close_matches
    from itertools import islice

    by_folded = {name.casefold(): name for name in islice(known, 20_000)}
    nearest = get_close_matches(word[:100].casefold(), by_folded, n=1)
    if nearest:
        return f"; did you mean {by_folded[nearest[0]]!r}?"
    if 0 < len(by_folded) <= 30:
        return "; choose from " + ", ".join(map(repr, by_folded.values()))
    return ""
