"""Routes a sweep on a lattice, by gathering each row along a tree of coupled qubits.

A rotation by a right angle carries the gathered amplitude past a qubit that is not in the row, so the tree
needs no swaps of its own. The rows' qubits are all alike, so each row takes the nearest that is still unused.
"""

from collections.abc import Sequence

from qipm_pl.circuits.unary.lattice import Lattice
from qipm_pl.circuits.unary.sweep import Action, Pair, Route, Step, Supports, Visit

UNUSED, USED = -1, -2  # what a qubit holds if it holds no column

Tree = dict[int, list[int]]


def lattice_route(supports: Supports, lattice: Lattice, places: Sequence[int], order: Sequence[int]) -> Route:
    """The sweep over the rows in this `order`, with the columns on these `places` at first."""
    board = _Board(lattice, places)
    visits = [board.visit(row, supports[row]) for row in order if supports[row]]
    spread = _gathering(lattice.tree(board.places[::-1]), board.places[-1])
    return Route(len(lattice.sites), visits, tuple(places), board.places, spread)


class _Board:
    """Where the columns are, as the sweep goes on."""

    def __init__(self, lattice: Lattice, places: Sequence[int]) -> None:
        self._lattice, self.places = lattice, list(places)
        self._holds = [UNUSED] * len(lattice.sites)
        for column, place in enumerate(places):
            self._holds[place] = column
        self._steps: list[Step] = []

    def visit(self, row: int, support: Sequence[int]) -> Visit:
        before = [self.places[column] for column in support]
        self._steps = []
        tree = self._lattice.tree(before)
        self._draw_in_leaves(tree, set(before))
        root, own = self._fetch_unused(tree)
        pairs = _gathering(tree, root)
        if root == own:  # Its first rotation moves it aside, and the last brings the row's amplitude back.
            exchange = [next(pair for pair in pairs if pair[0] == root)]
            self._project(pairs, exchange, pairs)
        elif leaves := [qubit for qubit in tree[root] if len(tree[qubit]) == 1]:
            # The row's amplitude stays on a leaf, whose column moves. Both swaps merge into rotations.
            leaf = leaves[0]
            pairs.remove((root, leaf))
            self._project([*pairs, (root, leaf)], [(root, leaf), (root, own)], [*pairs, (root, own)])
            self._move(leaf, own)
            own = leaf
        else:
            self._project(pairs, [(root, own)], pairs)
        self._holds[own] = USED
        return Visit(row, before, self._steps)

    def _draw_in_leaves(self, tree: Tree, terminals: set[int]) -> None:
        """A leaf that would only be carried past a qubit swaps with it instead, and need not return."""
        for leaf in list(terminals):
            while len(tree[leaf]) == 1 and (inner := tree[leaf][0]) not in terminals:
                self._swap(leaf, inner)
                del tree[leaf]
                tree[inner].remove(leaf)
                terminals.add(leaf := inner)

    def _fetch_unused(self, tree: Tree) -> Pair:
        """Brings an unused qubit beside the tree, unless one is in it. Gives the root and that qubit."""
        distance = self._lattice.distance
        unused = [qubit for qubit, content in enumerate(self._holds) if content == UNUSED]
        _, root, own = min((distance[qubit][other], qubit, other) for qubit in tree for other in unused)
        for nearer in self._lattice.path(own, root)[1:-1]:
            self._swap(own, nearer)
            own = nearer
        return root, own

    def _project(self, gathering: list[Pair], exchange: list[Pair], scattering: list[Pair]) -> None:
        self._steps += [(Action.GATHER, a, b) for a, b in gathering]
        self._steps += [(Action.SWAP, a, b) for a, b in exchange]
        self._steps += [(Action.SCATTER, a, b) for a, b in reversed(scattering)]

    def _swap(self, a: int, b: int) -> None:
        self._steps.append((Action.SWAP, a, b))
        self._move(a, b)

    def _move(self, a: int, b: int) -> None:
        holds = self._holds
        holds[a], holds[b] = holds[b], holds[a]
        for qubit in (a, b):
            if holds[qubit] >= 0:
                self.places[holds[qubit]] = qubit


def _gathering(tree: Tree, root: int) -> list[Pair]:
    """The tree's edges as (parent, child), in an order that lets branches run side by side."""
    edges = [(root, child) for child in tree[root]]
    for parent, qubit in edges:  # The list grows, breadth first.
        edges += [(qubit, child) for child in tree[qubit] if child != parent]
    height = dict.fromkeys(tree, 0)
    for parent, child in reversed(edges):
        height[parent] = max(height[parent], height[child] + 1)
    return sorted(edges, key=lambda edge: height[edge[1]])
