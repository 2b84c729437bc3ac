"""Writing a network as an edge list that reads back the same."""

import csv
import io
from pathlib import Path

from netopt.core.network import Network
from netopt.errors import InputError

_SEPARATORS = {".tsv": "\t", **dict.fromkeys((".csv", ".txt", ".edges", ".edgelist", ""), ",")}


def separator_for(path: Path) -> str:
    if path.suffix.lower() not in _SEPARATORS:
        raise InputError(f"{path}: the graph is written as an edge list; name it .csv, .tsv or .txt")
    return _SEPARATORS[path.suffix.lower()]


def edge_list_text(network: Network, separator: str) -> str:
    """A row for each direction of a link, so that no reader needs to be told that it is two-way."""
    # Readers drop a space before a name. It keeps a spreadsheet from running the name as a formula.
    cells = [f" {name}" if name.startswith(tuple("=+-@")) else name for name in network.names]
    is_plain = all(name.replace(" ", "").isalnum() for name in network.names)
    text = io.StringIO()
    # Readers take a row that repeats the header for another header.
    is_taken = {"source", "target"} <= {name.casefold() for name in network.names}
    text.write(separator.join(("from", "to") if is_taken else ("source", "target")) + "\n")
    quoting = csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_ALL
    rows = sorted(zip(network.senders.tolist(), network.receivers.tolist(), strict=True))
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
    writer.writerows((cells[sender], cells[receiver]) for sender, receiver in rows)
    return text.getvalue()
