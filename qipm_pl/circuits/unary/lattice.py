"""The coupled qubits of a machine, as the router sees them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qipm_pl.circuits.unary.sweep import Pair


class Lattice:
    """A connected patch, whose qubits are numbered from 0. `sites` are the machine's own numbers for them.

    `costs` has the harm that one rotation does on each coupled pair, and `layer_cost` the harm of the time
    that one takes. Both are in the logarithm of the signal.
    """

    def __init__(self, sites: Sequence[int], costs: Mapping[Pair, float], layer_cost: float = 0.0) -> None:
        self.sites, self.layer_cost = tuple(sites), layer_cost
        table = np.zeros((len(sites), len(sites)))
        for (a, b), cost in costs.items():
            table[a, b] = table[b, a] = max(cost, 1e-6)  # SciPy takes a smaller one for no edge.
        distances, previous = shortest_path(table, directed=False, return_predecessors=True)
        self.cost: list[list[float]] = table.tolist()
        self.distance: list[list[float]] = distances.tolist()
        self._toward: list[list[int]] = previous.tolist()

    def path(self, start: int, end: int) -> list[int]:
        """The cheapest one, with both its ends."""
        toward, path = self._toward[end], [start]
        while path[-1] != end:
            path.append(toward[path[-1]])
        return path

    def tree(self, terminals: Sequence[int]) -> dict[int, list[int]]:
        """Each qubit's neighbours in a cheap tree that joins the terminals, by Takahashi and Matsuyama."""
        first, *others = terminals
        tree: dict[int, list[int]] = {first: []}
        gaps = {other: (self.distance[first][other], first) for other in others}
        while gaps:
            terminal = min(gaps, key=gaps.__getitem__)
            path = self.path(gaps.pop(terminal)[1], terminal)
            for parent, qubit in pairwise(path):
                if qubit not in tree:
                    tree[parent].append(qubit)
                    tree[qubit], distance = [parent], self.distance[qubit]
                    for other, (gap, _) in gaps.items():
                        if distance[other] < gap:
                            gaps[other] = distance[other], qubit
        return tree
