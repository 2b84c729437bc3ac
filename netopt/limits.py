"""How large an input may be. docs/reference/limits.md gives the same figures, and a test keeps them equal."""

MIB = 1 << 20

AGENTS = 5_000_000
LINKS = 50_000_000
ROUNDS = 1_000_000_000
DIMENSION = 25_000_000
# Agents or links, times the dimension: the numbers that one round holds.
VALUES = 200_000_000
TUNNELS = 50_000
TUNNEL_HOPS = 12_000_000
WINDOW = 100_000
NESTING = 32
NAME_LENGTH = 200

SCENARIO_BYTES = 16 * MIB
# These apply after decompression. A workbook is XML, and all its parts count.
TEXT_BYTES = 256 * MIB
XML_BYTES = 64 * MIB
JSON_BYTES = 64 * MIB
DOT_BYTES = 8 * MIB
# A record's verdict holds every agent's estimate.
VERDICT_BYTES = 2048 * MIB
# These are parsed in one piece, at tens to hundreds of bytes each.
JSON_CONTAINERS = 3_000_000
WORKBOOK_TAGS = 500_000
# Tables, edge lists and the other formats that are read a line at a time.
LINES = 20_000_000
LINE_LENGTH = 4_000_000
COLUMNS = 100_000
CELLS = 100_000_000
SHEET_CELLS = 10_000_000
# Matrices and Pajek lists put many links on one line.
LISTED_LINKS = 20_000_000
# One line of DOT joins every node of a subgraph to every node of another.
DOT_EDGES = 2_000_000
# One round of one process, in a journal or a host's part of a record.
JOURNAL_ENTRY_BYTES = 2047 * MIB
