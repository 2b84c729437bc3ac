"""docs/reference/limits.md gives the figures that the code enforces."""

import re

from netopt import limits
from netopt.analysis.matrices import MOST_AGENTS
from netopt.protocol.frames import HANDSHAKE_BYTES
from netopt.runtime.cluster.launcher import MOST_PROCESSES
from tests.support import ROOT

ROW = re.compile(r"^\|.*\| ([\d,]+)( MiB)? \| `(\w+)` \|$", re.MULTILINE)


def test_the_page_states_every_limit():
    page = (ROOT / "docs/reference/limits.md").read_text(encoding="utf-8")
    stated = {
        name: int(figure.replace(",", "")) * (limits.MIB if unit else 1)
        for figure, unit, name in ROW.findall(page)
    }
    enforced = {name: value for name, value in vars(limits).items() if name.isupper() and name != "MIB"}
    elsewhere = {
        "MOST_AGENTS": MOST_AGENTS,
        "HANDSHAKE_BYTES": HANDSHAKE_BYTES,
        "MOST_PROCESSES": MOST_PROCESSES,
    }
    assert stated == enforced | elsewhere
