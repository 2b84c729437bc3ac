"""What Pajek and Matrix Market share: a declared count of nodes, which are numbered from 1."""

from netopt import limits
from netopt.formats.messages import quoted


def node_count(word: str) -> int:
    if not word.isdecimal():
        raise ValueError(f"expected the number of nodes, but found {quoted(word)}")
    if len(word) > 18 or int(word) > limits.AGENTS:
        raise ValueError(f"over the limit of {limits.AGENTS:,} agents")
    return int(word)


def node_position(word: str, count: int) -> int:
    if word.isdecimal() and len(word) <= 18 and 1 <= (number := int(word)) <= count:
        return number - 1
    raise ValueError(f"expected a node's number, from 1 to {count:,}, but found {quoted(word)}")


def node_numbers(count: int) -> list[str]:
    return list(map(str, range(1, count + 1)))
