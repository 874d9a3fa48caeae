"""Covariances from a graph's square root, by the recursion of Takahashi, Fagan and Chin (1973).

gtsam's own go through Cholesky, which gives up on factors that differ as much as these.
"""

from collections import Counter
from collections.abc import Collection, Sequence

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.fusion.variables import Spread, places_of


def marginals(
    net: gtsam.GaussianBayesNet, values: gtsam.Values, wanted: Collection[int], last: Sequence[int]
) -> dict[int, Floats]:
    """For each wanted variable its covariance, jointly with those of `last`.

    They must have been eliminated last, in that order, and only the first may be wanted too.
    """
    conditionals = [net.at(index) for index in range(net.size())]
    families = [list(each.keys()) for each in conditionals]
    order = {family[0]: index for index, family in enumerate(families)}
    for key, *parents in list(families):
        families[order[key]] += [e for e in last if order[e] > order[key] and e not in parents]
    # The first of a variable's parents has all the others among its own.
    firsts = [min(each[1:], key=order.__getitem__, default=None) for each in families]
    children, known, found = Counter(firsts), dict[int, Spread](), {}
    for conditional, (key, *others), first in reversed(
        list(zip(conditionals, families, firsts, strict=True))
    ):
        root = np.linalg.inv(conditional.R())
        covariance = root @ root.T
        if first is not None:
            of_others, gain = known[first].of(*others), -root @ conditional.S()
            mixed = gain @ of_others[: gain.shape[1]]
            own = covariance + mixed[:, : gain.shape[1]] @ gain.T
            covariance = np.block([[(own + own.T) / 2.0, mixed], [mixed.T, of_others]])
            children[first] -= 1
            if not children[first]:
                del known[first]
        spread = Spread(places_of([key, *others], values), covariance)
        if children[key]:
            known[key] = spread
        if key in wanted:
            found[key] = spread.of(key, *last)
    return found
