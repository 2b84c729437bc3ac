"""The depth of brackets, measured before a recursive parser sees them."""

import re

from netopt import limits
from netopt.errors import InputError
from netopt.formats.messages import FilePath, over_limit, place_at


def check_nesting(text: str, path: FilePath, quoted_or_comment: str) -> None:
    """`quoted_or_comment` is a pattern, with no groups, for the stretches whose brackets do not count."""
    depth = 0
    for token in re.finditer(rf"{quoted_or_comment}|([\[{{])|([\]}}])", text):
        if token.lastindex == 1:
            depth += 1
            if depth > limits.NESTING:
                raise too_deep(place_at(path, text, token.start()))
        elif token.lastindex == 2:
            depth -= 1


def too_deep(place: str) -> InputError:
    return over_limit(place, limits.NESTING, "levels of nesting")
