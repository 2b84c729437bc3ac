"""Which row of a table is its header."""

from collections import Counter
from collections.abc import Sequence

from netopt.errors import InputError
from netopt.formats.numerals import is_value
from netopt.formats.rows import WHITESPACE, Row, Rows, matches


def take_header(rows: Rows, wanted: Sequence[str]) -> Row:
    """Remove the header, and any title above it, from the head of the rows."""
    scores = [matches(cells, wanted) for _, cells in rows.head]
    comment = rows.comment_above
    if comment and matches(comment[1], wanted) > max(scores) and len(comment[1]) >= usual_width(rows.head):
        return rows.use_comment_as_header()
    # A title may mention a column, so among equals prefer a row that is as wide as the table.
    width = usual_width(rows.head)
    ranks = [(score, len(cells) == width) for score, (_, cells) in zip(scores, rows.head, strict=True)]
    best = ranks.index(max(ranks))
    is_named = scores[best] > 0 and (scores[best] == len(wanted) or ranks[best][1])
    start = best if is_named else _by_shape(rows)
    line, cells = rows.head[start]
    if not is_named and all(map(is_value, cells)) and not counts_up(cells[1:] if not cells[0] else cells):
        if comment and len(comment[1]) == len(cells):
            return rows.use_comment_as_header()
        raise InputError(
            f"{rows.place(line)}: the table has no header; add a first line that names the columns"
        )
    rows.skip_title(start)
    return rows.head.pop(0)


def usual_width(head: Sequence[Row]) -> int:
    widths = Counter(len(cells) for _, cells in reversed(head))  # On a tie, the later rows count.
    return max(widths, key=lambda width: (width > 1, widths[width]))


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, as pandas names columns that have no names."""
    return len(cells) > 1 and all(cell == str(number) for number, cell in enumerate(cells))


def _by_shape(rows: Rows) -> int:
    """The first wide row of text in the last paragraph of text before the numbers begin."""
    head, width = rows.head, usual_width(rows.head)

    def is_wide(cells: list[str]) -> bool:
        # In aligned text, R and pandas leave the column of row names without a header.
        return width - 1 <= len(cells) <= width if rows.separator == WHITESPACE else len(cells) >= width

    wide = [
        index for index, (_, cells) in enumerate(head) if is_wide(cells) and (len(cells) > 1 or width < 2)
    ]
    start = previous = wide[0]
    for index in wide:
        if any(cell and is_value(cell) for cell in head[index][1]):
            return start
        if head[index][0] > head[previous][0] + 1 or len(head[previous][1]) < width <= len(head[index][1]):
            start = index
        previous = index
    return wide[0]
