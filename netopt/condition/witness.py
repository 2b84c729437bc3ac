"""The proof that a network fails the condition, and its check. This shares no code with the searches."""

from dataclasses import dataclass

import numpy as np

from netopt.condition.adversary import Adversary
from netopt.core.arrays import mask_of
from netopt.core.network import Network


@dataclass(frozen=True)
class Witness:
    """With these agents faulty, the two sides can be kept apart for ever. Agents are positions."""

    faulty: tuple[int, ...]
    left: tuple[int, ...]
    right: tuple[int, ...]


def verify_witness(network: Network, f: int, faults: str, witness: Witness, local: bool = False) -> bool:
    """Are the three sets disjoint, with at most `f` agents faulty, and both sides closed?"""
    return wins(network, Adversary.of(f, faults, local), witness)


def wins(network: Network, adversary: Adversary, witness: Witness) -> bool:
    named = witness.faulty + witness.left + witness.right
    if not witness.left or not witness.right:
        return False
    if min(named) < 0 or max(named) >= network.size or len(set(named)) < len(named):
        return False
    faulty = mask_of(np.array(witness.faulty, dtype=np.int64), network.size)
    if (network.heard_among(faulty)[~faulty].max() if adversary.local else faulty.sum()) > adversary.faulty:
        return False
    for side in (list(witness.left), list(witness.right)):
        outsider = np.ones(network.size, dtype=bool)
        outsider[side] = outsider[list(witness.faulty)] = False
        if int(network.heard_among(outsider)[side].max()) > adversary.trimmed:
            return False
    return True
