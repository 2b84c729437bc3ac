"""The catalogue of algorithms: each rule, with what it needs and what it is for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from netopt.core import defences, rules, tracking
from netopt.core.arrays import Floats

FaultKind = Literal["byzantine", "crash"]


@dataclass(frozen=True)
class Algorithm:
    name: str
    rule: Callable[..., Any]
    faults: FaultKind
    summary: str
    optimises: bool = True
    """False for the consensus rules, which use no cost, step or constraint."""
    hears_gradients: bool = False
    weighted: bool = False
    """Whether the rule uses Metropolis weights."""
    undirected: bool = False
    proved: bool = False
    """Whether Su and Vaidya's theorems cover it, or netopt's own extension of them."""
    extends_paper: bool = False
    trimmed_gradient: Callable[[Floats, Floats, int], Floats] | None = None
    """For a rule that trims gradients, the one that it steps along: from its own, those heard, and f."""
    momentum: float = 0.0
    state: int = 0
    """How many vectors the rule keeps for each agent."""
    tracker: Callable[[Floats, Floats, Floats], Floats] | None = None
    """What it sends in the gradient's place: from the gradient, its state and its out-degree."""

    @property
    def kept_vectors(self) -> int:
        """The rule's own, and then momentum's."""
        return self.state + bool(self.momentum)


_PROVED = (
    Algorithm(
        "trimmed-consensus",
        rules.trimmed_consensus,
        "byzantine",
        "agree within the range of the honest starts",
        optimises=False,
        proved=True,
    ),
    Algorithm(
        "trimmed-descent",
        rules.trimmed_descent,
        "byzantine",
        "trimmed mean of estimates, then a step down the agent's own cost",
        proved=True,
    ),
    Algorithm(
        "trimmed-gradients",
        rules.trimmed_gradients,
        "byzantine",
        "also shares and trims gradients: the paper's strongest Byzantine guarantee, and the default",
        hears_gradients=True,
        proved=True,
        trimmed_gradient=rules.trimmed_midrange,
    ),
    Algorithm(
        "trimmed-mean-gradients",
        rules.trimmed_mean_gradients,
        "byzantine",
        "averages the gradients that survive trimming: a tighter guarantee, and the one to choose",
        hears_gradients=True,
        proved=True,
        extends_paper=True,
        trimmed_gradient=rules.trimmed_mean,
    ),
    Algorithm(
        "mean-consensus", rules.mean_consensus, "crash", "plain averaging", optimises=False, proved=True
    ),
    Algorithm(
        "metropolis-consensus",
        rules.metropolis_consensus,
        "crash",
        "averaging that keeps the mean; undirected networks",
        optimises=False,
        weighted=True,
        undirected=True,
        proved=True,
    ),
    Algorithm(
        "mean-descent",
        rules.mean_descent,
        "crash",
        "plain averaging, then a step down the agent's own cost",
        proved=True,
    ),
    Algorithm(
        "metropolis-descent",
        rules.metropolis_descent,
        "crash",
        "the exact optimum of the survivors; undirected networks",
        weighted=True,
        undirected=True,
        proved=True,
    ),
    Algorithm(
        "mean-gradients",
        rules.mean_gradients,
        "crash",
        "averages the neighbours' gradient steps: the strongest crash guarantee on directed networks",
        hears_gradients=True,
        proved=True,
    ),
)

_DEFENCES = (
    Algorithm(
        "nnm-trimmed-mean",
        defences.nnm_trimmed_mean,
        "byzantine",
        "nearest-neighbour mixing, then a trimmed mean (Allouah et al. 2023): the one to choose for models",
        hears_gradients=True,
    ),
    Algorithm("w-msr", defences.w_msr, "byzantine", "W-MSR consensus (LeBlanc et al. 2013)", optimises=False),
    Algorithm(
        "local-filtering",
        defences.local_filtering,
        "byzantine",
        "W-MSR, then a gradient step (Sundaram and Gharesifard 2019)",
    ),
    Algorithm(
        "bridge-trimmed-mean",
        defences.bridge_trimmed_mean,
        "byzantine",
        "BRIDGE-T (Fang, Yang and Bajwa 2022)",
    ),
    Algorithm("bridge-median", defences.bridge_median, "byzantine", "BRIDGE-M: coordinate-wise median"),
    Algorithm("bridge-krum", defences.bridge_krum, "byzantine", "BRIDGE-K: the most central neighbour"),
    Algorithm(
        "geometric-median",
        defences.geometric_median,
        "byzantine",
        "the point with the least total distance to those heard",
    ),
    Algorithm(
        "clipped-gossip",
        defences.clipped_gossip,
        "byzantine",
        "ClippedGossip (He, Karimireddy and Jaggi 2022)",
        hears_gradients=True,
        weighted=True,
    ),
    Algorithm(
        "ios",
        defences.ios,
        "byzantine",
        "iterative outlier scissor (Wu, Chen and Ling 2023)",
        hears_gradients=True,
        weighted=True,
    ),
    Algorithm(
        "cs-plus",
        defences.cs_plus,
        "byzantine",
        "CS+ clipping (Gaucher, Dieuleveut and Hendrikx 2025)",
        hears_gradients=True,
        weighted=True,
    ),
)

_EXACT = Algorithm(
    "gradient-tracking",
    tracking.gradient_tracking,
    "crash",
    "the exact optimum, fast, but it withstands nothing (Pu et al. 2021)",
    hears_gradients=True,
    state=1,
    tracker=tracking.pushed_tracker,
)

ALGORITHMS = {algorithm.name: algorithm for algorithm in (*_PROVED, *_DEFENCES, _EXACT)}


def own_algorithm(name: str, rule: Callable[..., Floats]) -> Algorithm:
    """A user's rule gets everything that a `Round` can hold, and no guarantee."""
    return Algorithm(name, rule, "byzantine", "a rule of your own", hears_gradients=True, weighted=True)
