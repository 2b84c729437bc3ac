"""[network] and [expect]."""

from typing import Any

from netopt import limits
from netopt.core.network import Network
from netopt.scenario import values
from netopt.scenario.model import NEVER, Cut, LinkSettings
from netopt.scenario.section import Section

VERDICTS = ("pass", "unconverged", "fail")
THRESHOLDS = ("max_spread", "min_accuracy", "max_error", "max_distance", "max_excess_loss")
_LONGEST_WAIT = 1e7


def read_links(section: Section) -> LinkSettings:
    section.allow(["timeout", "startup_timeout", "delay", "jitter", "loss", "max_age", "cut", "taps"])
    default = LinkSettings()
    return LinkSettings(
        section.number("timeout", default.timeout, 0.001, _LONGEST_WAIT),
        section.number("startup_timeout", default.startup_timeout, 0.001, _LONGEST_WAIT),
        section.number("delay", 0.0, 0.0, _LONGEST_WAIT),
        section.number("jitter", 0.0, 0.0, _LONGEST_WAIT),
        section.number("loss", 0.0, 0.0, 1.0),
        section.integer("max_age", 0, most=limits.ROUNDS),
    )


def read_cuts(section: Section, network: Network) -> list[Cut]:
    cuts = []
    for cut in section.tables("cut"):
        cut.allow(["from", "to", "round", "until_round"])
        sender, receiver = (values.agent(cut, key, cut.get(key), network) for key in ("from", "to"))
        if network.link(sender, receiver) is None:
            raise cut.error("", f"there is no link {network.names[sender]!r} → {network.names[receiver]!r}")
        first = cut.integer("round", 1, least=1)
        last = cut.integer("until_round", least=first) if "until_round" in cut else NEVER
        cuts.append(Cut(sender, receiver, first, last))
    return cuts


def read_expect(section: Section, dimension: int) -> dict[str, Any]:
    section.allow(["verdict", "within", *THRESHOLDS])
    expect: dict[str, Any] = {key: section.number(key, least=0.0) for key in THRESHOLDS if key in section}
    if "verdict" in section:
        expect["verdict"] = section.choice("verdict", VERDICTS)
    if "within" in section:
        within = values.numbers(section, "within", axes=2, finite=False)
        if within.shape not in ((2,), (dimension, 2)) or not (within[..., 0] <= within[..., 1]).all():
            raise section.error("within", "must be [low, high], or one such pair for each coordinate")
        expect["within"] = within.tolist()
    return expect
