"""Molecules, and how to put them together again when the box has split them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._arrays import Bools, Floats, Ints, lean_kernel
from .box import into_cell

_IN_RESIDUE, _BOND, _TERM_IN_RESIDUE, _LINK = 1, 2, 3, 4


def stack_pairs(parts: Sequence[Ints]) -> Ints:
    return np.concatenate([np.empty((0, 2), np.int64), *parts]).astype(np.int64)


class Molecules:
    """A spanning forest over the atoms.

    `bonds` are always short. `links` are the atom pairs of terms that ignore the box. Such a
    term may be a long restraint, so it enters the forest only where no bond can.

    Attributes
    ----------
    index, tree : array of int
        Each atom's molecule, and its set of molecules that links join.
    """

    def __init__(self, residue: Ints, bonds: Ints, links: Ints) -> None:
        n = len(residue)
        edges = np.sort(stack_pairs([bonds, links]), axis=1)
        inside = residue[edges[:, 0]] == residue[edges[:, 1]]
        rank = np.where(inside, _TERM_IN_RESIDUE, _LINK)
        rank[: len(bonds)] = np.where(inside[: len(bonds)], _IN_RESIDUE, _BOND)
        # A sparse matrix would add up the ranks of repeated edges.
        by_rank = np.argsort(rank, kind="stable")
        keep = by_rank[np.unique((edges[:, 0] * n + edges[:, 1])[by_rank], return_index=True)[1]]
        graph = sparse.csr_array((rank[keep], tuple(edges[keep].T.astype(np.int32))), (n, n))
        forest = csgraph.minimum_spanning_tree(graph).tocoo()
        firm = forest.data < _LINK
        self.index: Ints = _components(n, forest.row[firm], forest.col[firm])
        self.tree: Ints = _components(n, forest.row, forest.col)

        # One walk from an extra node, joined to the first atom of each tree, orders them all.
        roots = np.unique(self.tree, return_index=True)[1]
        rows = np.concatenate([forest.row, roots]).astype(np.int32)
        columns = np.concatenate([forest.col, np.full(len(roots), n)]).astype(np.int32)
        joined = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n + 1, n + 1))
        order, parent = csgraph.breadth_first_order(joined, n, directed=False)
        child = order[1 + len(roots) :]
        is_link = self.index[child] != self.index[parent[child]]
        self._steps = np.column_stack([child, parent[child], is_link]).astype(np.int32)

    def steps(self, needed: Bools, present: Bools | None = None) -> Ints:
        """The argument of `make_whole` that mends the molecules of the needed atoms."""
        keep = np.isin(self.tree[self._steps[:, 0]], self.tree[needed])
        if present is not None:
            keep &= present[self._steps[:, 0]] & present[self._steps[:, 1]]
        return self._steps[keep]


def _components(n: int, rows: Ints, columns: Ints) -> Ints:
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
    return csgraph.connected_components(graph, directed=False)[1]


@lean_kernel
def make_whole(positions: Floats, steps: Ints, box: Floats, follow_links: bool) -> bool:
    """Move each atom, by box vectors, next to its parent in the forest. Returns whether any moved.

    Without `follow_links`, each molecule stays where its first atom is.
    """
    any_moved = False
    for k in range(len(steps)):
        child, parent, is_link = np.uint64(steps[k, 0]), np.uint64(steps[k, 1]), steps[k, 2]
        if is_link and not follow_links:
            continue
        along = (
            positions[child, 0] - positions[parent, 0],
            positions[child, 1] - positions[parent, 1],
            positions[child, 2] - positions[parent, 2],
        )
        nearest = into_cell(along[0], along[1], along[2], box)
        # An atom that need not move keeps its coordinates to the last bit.
        if nearest != along:
            any_moved = True
            for axis in range(3):
                positions[child, axis] += nearest[axis] - along[axis]
    return any_moved
