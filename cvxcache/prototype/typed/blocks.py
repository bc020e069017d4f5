"""The blocks of a multi-convex problem: a colouring of the variables that multiply each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse

from cvxcache.core.errors import InputError, unknown
from cvxcache.core.fields import Array
from cvxcache.prototype.symbolic import operations as op
from cvxcache.prototype.symbolic.program import Program

_MOST_BLOCKS = 12


@dataclass(frozen=True, eq=False)
class Block:
    """Coordinates that move together, with the others held."""

    name: str
    free: Array


def declared_blocks(program: Program, groups: Sequence[Sequence[str]]) -> list[Block]:
    """Return the user's blocks. A variable that is in none moves with each."""
    layout = program.layout
    if (
        isinstance(groups, str)
        or not isinstance(groups, Sequence)
        or not all(isinstance(g, str | Sequence) and g for g in groups)
    ):
        raise InputError('blocks: expected lists of variables, like [["path"], ["share"]]')
    named = [[group] if isinstance(group, str) else list(group) for group in groups]
    for name in (name for group in named for name in group if name not in layout.variables):
        raise unknown("variable in blocks", name, layout.variables)
    rest = ~layout.mask(name for group in named for name in group)
    return [Block(", ".join(group), layout.mask(group) | rest) for group in named]


def found_blocks(program: Program) -> list[Block]:
    """Return blocks in which no two factors of a product move, or else one block of everything.

    A variable is split by entry only where it multiplies itself. A product whose factors share
    an entry stays a product in any block, so it does not count.
    """
    layout, n = program.layout, program.layout.size
    products = [node for node in program.nodes if isinstance(node.operation, op.Product | op.Ratio)]
    everything = [Block("all", np.ones(n, dtype=bool))]
    if not products:
        return everything
    supports, pairs = program.supports(), sparse.csr_array((n, n), dtype=bool)
    for node in products:
        left, right = (
            supports[rows.ravel()]
            for rows in node.split(np.arange(node.rows.start, node.rows.stop))
        )
        apart = np.flatnonzero(left.multiply(right).sum(axis=1) == 0)
        pairs = pairs + left[apart].T @ right[apart]
    first, second = (pairs + pairs.T).nonzero()
    unit = np.concatenate([np.full(v.span.stop - v.span.start, v.span.start) for v in layout])
    split = np.isin(unit, unit[first[unit[first] == unit[second]]])
    unit = np.where(split, np.minimum(np.arange(n), layout.partner), unit)
    edges = np.unique(np.column_stack([unit[first], unit[second]]), axis=0)
    graph = nx.Graph((a, b) for a, b in edges.tolist() if a != b)
    colour_of = nx.greedy_color(graph, lambda graph, colours: sorted(graph))
    colours = np.array([colour_of.get(k, -1) for k in unit.tolist()])
    if not 1 <= colours.max() < _MOST_BLOCKS:
        return everything
    return [
        Block(_name(program, colours == k), np.isin(colours, (k, -1)))
        for k in range(colours.max() + 1)
    ]


def _name(program: Program, own: Array) -> str:
    names = []
    for v in program.layout:
        picks = v.span.start + np.flatnonzero(own[v.span])
        entries = list(dict.fromkeys(map(program.layout.name_of, [*picks[:2], *picks[-1:]])))
        if len(picks) > 3:
            entries.insert(-1, "...")
        names += [v.name] if own[v.span].all() else entries
    return ", ".join(names)
