"""TOML files, with limits, and with advice on the slips that people make when typing one."""

import re
import tomllib
from typing import Any

from netopt import limits
from netopt.errors import InputError
from netopt.formats.messages import FilePath, over_limit, place_at, quoted, within_memory
from netopt.formats.nesting import check_nesting, too_deep
from netopt.formats.text import read_text

# Closing quotes are optional, so that an unclosed string is scanned once and not from every quote.
_QUOTED_OR_COMMENT = "|".join(
    [
        r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''(?:[^']++|'(?!''))*+'{0,5}",
        r'"(?:[^"\\\n]++|\\.)*+"?',
        r"'[^'\n]*+'?",
        r"#.*",
    ]
)
_WORD_LENGTH = 1000
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# tomllib takes quadratic time over a long dotted key, and much memory over a long number.
_TOO_LONG = re.compile(
    rf"{_QUOTED_OR_COMMENT}|(?P<key>(?:\.{_KEY_PART}){{{limits.NESTING}}})|(?P<word>\b\w{{{_WORD_LENGTH}}})"
)
# "data\new.csv" is valid TOML, but its author did not mean a line feed.
_ESCAPE_IN_PATH = re.compile(r"""(?m)^[^#\n]*?\bfile[ \t]*=[ \t]*("(?:[^"\\\n]|\\\\)*+\\[btnfr])""")
_BACKSLASH_FIX = "write a Windows path with forward slashes, or in 'single quotes'"
# The first pattern that matches the faulty line gives the advice.
_SLIPS = {
    "[“”„‘’«»]": 'replace the curly quotes with straight ones (")',
    "[\u2009\u202f\u200b\u3000]": "the line holds an unusual or invisible space; type it again",
    r"[=\[, ][−–]\d": "replace the dash with a plain minus sign (-)",
    r'"[^"]*\\[^"]*"': _BACKSLASH_FIX,
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no thousands separator, as in 0.5 or 2000",
    r"[=\[,]\s*[-+]?\.\d|\d\.\s*(?:$|[,\]}#])": "a decimal point needs a digit on each side, as in 0.5",
    r"=\s*(?:True|False|TRUE|FALSE|yes|no)\b": "write true or false, in lower case",
    r"^\s*(?://|;|%)": "a comment starts with #",
    r"""^\s*["']?[\w.-]+["']?\s*:""": "write key = value, with an equals sign",
    r"=\s*0\d": 'a number cannot start with 0; a name goes in quotes, as in "007"',
    r"=\s*(?!true\b|false\b|inf\b|nan\b)[^\W\d]": 'text goes in quotes, as in name = "huber"',
    r"\{[^}]*$": "a { table } must close on the line where it opens",
    r"""(?:^|[{,])\s*(?:[\w-]+ +[\w-][\w -]*|\w*[^\x00-\x7f]\w*)\s*=""": (
        "a key with spaces or accents goes in quotes"
    ),
}


def read_toml(path: FilePath, notes: list[str] | None = None) -> dict[str, Any]:
    text = read_text(path, limit=limits.SCENARIO_BYTES, notes=notes)
    if "\u00a0" in text:  # Pasted from a web page. Inside a string it is the author's own.
        text = re.sub(f"({_QUOTED_OR_COMMENT})|\u00a0", lambda token: token[1] or " ", text)
    check_nesting(text, path, _QUOTED_OR_COMMENT)
    for token in _TOO_LONG.finditer(text):
        if token.lastgroup:
            place = place_at(path, text, token.start())
            raise (
                too_deep(place) if token["key"] else over_limit(place, _WORD_LENGTH - 1, "digits or letters")
            )
    try:
        with within_memory(path):
            document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _explained(str(error), text, path) from None
    if "\\" in text and (escape := _ESCAPE_IN_PATH.search(text)):
        place = place_at(path, text, escape.start(1))
        raise InputError(f"{place}: in double quotes a backslash starts an escape; {_BACKSLASH_FIX}")
    if _is_deeper(document, limits.NESTING):
        raise too_deep(str(path))
    return document


def _is_deeper(value: object, levels: int) -> bool:
    """Brackets and dotted keys, each within the limit, can still add up to more."""
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels < 0 or any(_is_deeper(item, levels - 1) for item in inner)


def _explained(message: str, text: str, path: FilePath) -> InputError:
    cause, _, where = message.rpartition(" (at ")
    cause = cause[:1].lower() + cause[1:200]
    position = re.match(r"line (\d+), column \d+", where)
    if not position:  # The parser ran into the end of the text.
        last = text.rstrip().count("\n") + 1
        if text.endswith("\n"):
            return InputError(f"{path}, line {last}: {cause}; a bracket or quote is still open at the end")
    number = int(position[1]) if position else last
    line = text.split("\n", number)[number - 1]
    if cause.startswith(("cannot overwrite", "cannot declare", "duplicate")):
        advice = "; this key or table is given twice"
    else:
        advice = next((f"; {fix}" for slip, fix in _SLIPS.items() if re.search(slip, line[:300])), "")
    place = position[0] if position else f"line {number}"
    return InputError(f"{path}, {place}: {cause} in {quoted(line.strip())}{advice}")
