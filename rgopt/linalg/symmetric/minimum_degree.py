"""Predict the fill of a factorization by playing out an approximate minimum degree ordering.

The libraries order in the same way, but cannot be asked what that will cost without also paying it.

Eliminating a node joins its neighbours into a clique. The quotient graph keeps each clique as an *element*,
so a node's list holds elements and then nodes, and never grows. Nodes with equal lists merge into one of
greater weight. Degrees are the upper bounds of Amestoy, Davis and Duff (1996).
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, ints, kernel, step
from rgopt.linalg.lu.pool import NONE, Pool, delist, enlist
from rgopt.linalg.sparse import Lines

CROWDED, MIN_CROWDED = 10.0, 16  # times the root of the order: a node with more neighbours goes last
FULL_SHARE = 0.7  # of the nodes that are left; from this degree on they count as one clique


class QuotientGraph(Record):
    lists: Ints
    used: int  # of `lists`
    start: Ints  # of each node's or element's list
    length: Ints
    elements: Ints  # how many lead a node's list
    weight: Ints  # the nodes that a node stands for; zero once it is merged or eliminated
    clique: Ints  # the weight of an element's nodes; zero once a larger element has absorbed it
    by_degree: Pool  # whose counts are the degrees
    least: int  # no degree is smaller
    left: int  # the weight of all nodes
    follower: Ints  # chains the nodes that one stands for
    last: Ints
    # For one pivot.
    joined: Ints  # by node: the last pivot whose clique it joined
    met: Ints  # by element: the last pivot whose clique it met
    outside: Ints  # by element: the weight of its nodes outside that clique
    key: Ints  # a hash of each node's list
    first_with_key: Ints
    next_with_key: Ints
    listed_in: Ints  # by entry of a list: the last comparison of two lists that saw it
    comparisons: int
    # The result.
    done: int
    order: Ints
    below: Floats  # by place in the order: the entries in that column of L, without the crowded nodes

    def __init__(self, lower: Lines) -> None:
        size = len(lower.start) - 1
        self.allocate(size, "start", "length", "elements", "weight", "clique", "follower", "last", "order")
        self.allocate(size, "joined", "met", "outside", "key", "first_with_key", "next_with_key", "listed_in")
        self.lists = ints(3 * len(lower.index) + 2 * size)
        self.by_degree = Pool(size, 0)
        self.below = np.zeros(size)
        _load(self, lower, max(int(CROWDED * size**0.5), MIN_CROWDED))

    def grow(self) -> None:
        self.lists = np.append(self.lists, np.empty_like(self.lists))


@kernel
def _load(g: QuotientGraph, lower: Lines, crowded: int) -> None:
    size, degree = len(g.order), g.by_degree.count
    for i in range(size):
        for at in range(lower.start[i], lower.start[i + 1]):
            degree[i] += lower.index[at] != i
            degree[lower.index[at]] += lower.index[at] != i
    place = size
    for i in range(size):
        g.follower[i] = g.joined[i] = g.met[i] = g.first_with_key[i] = NONE
        g.by_degree.first_with_count[i], g.last[i], g.start[i] = NONE, i, g.used
        if degree[i] > crowded:
            place -= 1
            g.order[place], g.below[place] = i, size - 1 - place
        else:
            g.weight[i], g.used, g.left = 1, g.used + degree[i], g.left + 1
    for i in range(size):
        for at in range(lower.start[i], lower.start[i + 1]):
            j = lower.index[at]
            if j != i and g.weight[i] and g.weight[j]:
                g.lists[g.start[i] + g.length[i]], g.lists[g.start[j] + g.length[j]] = j, i
                g.length[i], g.length[j] = g.length[i] + 1, g.length[j] + 1
    for i in range(size):
        if g.weight[i]:
            degree[i] = g.length[i]
            enlist(g.by_degree, i)


@step
def _join(g: QuotientGraph, pivot: int, first: int, stop: int) -> None:
    for at in range(first, stop):
        i = g.lists[at]
        if g.weight[i] and g.joined[i] != pivot:
            g.joined[i], g.lists[g.used] = pivot, i
            g.used, g.clique[pivot] = g.used + 1, g.clique[pivot] + g.weight[i]
            delist(g.by_degree, i)


@step
def _form_clique(g: QuotientGraph, pivot: int) -> None:
    """The pivot becomes an element, and absorbs its own."""
    first, own = g.used, g.start[pivot]
    g.joined[pivot] = pivot
    for at in range(own, own + g.elements[pivot]):
        e = g.lists[at]
        if g.clique[e]:
            _join(g, pivot, g.start[e], g.start[e] + g.length[e])
            g.clique[e] = 0
    _join(g, pivot, own + g.elements[pivot], own + g.length[pivot])
    g.start[pivot], g.length[pivot] = first, g.used - first
    for member in range(first, g.used):
        i = g.lists[member]
        for at in range(g.start[i], g.start[i] + g.elements[i]):
            e = g.lists[at]
            if g.met[e] != pivot:
                g.met[e], g.outside[e] = pivot, g.clique[e]
            g.outside[e] -= g.weight[i]


@step
def _prune(g: QuotientGraph, pivot: int, i: int) -> int:
    """Put the new element in i's list, in place of all that it covers. Return i's degree outside it."""
    first = kept = g.start[i]
    degree = key = 0
    for at in range(first, first + g.elements[i]):
        e = g.lists[at]
        if g.clique[e] and g.outside[e] > 0:
            g.lists[kept], kept, degree, key = e, kept + 1, degree + g.outside[e], key + e
        else:
            g.clique[e] = 0
    nodes = kept
    for at in range(first + g.elements[i], first + g.length[i]):
        j = g.lists[at]
        if g.weight[j] and g.joined[j] != pivot:
            g.lists[kept], kept, degree, key = j, kept + 1, degree + g.weight[j], key + j
    g.lists[kept] = g.lists[nodes]  # there is room: the pivot has gone from the list, or an element of it
    g.lists[nodes] = pivot
    g.elements[i], g.length[i], g.key[i] = nodes + 1 - first, kept + 1 - first, key % len(g.key)
    return degree


@step
def _merge(g: QuotientGraph, i: int, into: int) -> None:
    g.follower[g.last[into]], g.last[into] = i, g.last[i]
    g.weight[into], g.weight[i] = g.weight[into] + g.weight[i], 0


@step
def _have_one_list(g: QuotientGraph, i: int, j: int) -> bool:
    if g.length[i] != g.length[j] or g.elements[i] != g.elements[j]:
        return False
    g.comparisons += 1
    for at in range(g.start[i], g.start[i] + g.length[i]):
        g.listed_in[g.lists[at]] = g.comparisons
    same = 0
    for at in range(g.start[j], g.start[j] + g.length[j]):
        same += g.listed_in[g.lists[at]] == g.comparisons
    return same == g.length[j]


@step
def _merge_or_file(g: QuotientGraph, i: int) -> None:
    twin = g.first_with_key[g.key[i]]
    while twin != NONE and not _have_one_list(g, i, twin):
        twin = g.next_with_key[twin]
    if twin == NONE:
        g.next_with_key[i], g.first_with_key[g.key[i]] = g.first_with_key[g.key[i]], i
    else:
        _merge(g, i, twin)


@step
def _emit(g: QuotientGraph, i: int, others: int) -> None:
    """Give the nodes that i stands for their places; they have so many `others` for neighbours."""
    member = i
    while member != NONE:
        g.weight[i], g.left = g.weight[i] - 1, g.left - 1
        g.order[g.done], g.below[g.done] = member, others + g.weight[i]
        g.done, member = g.done + 1, g.follower[member]


@step
def _eliminate(g: QuotientGraph, pivot: int) -> None:
    degree = g.by_degree.count
    delist(g.by_degree, pivot)
    _form_clique(g, pivot)
    for member in range(g.start[pivot], g.used):
        i = g.lists[member]
        outside = _prune(g, pivot, i)
        if outside:
            degree[i] = min(degree[i], outside)
            _merge_or_file(g, i)
        else:  # it adds no fill, and goes with the pivot
            g.clique[pivot] -= g.weight[i]
            _merge(g, i, pivot)
    _emit(g, pivot, g.clique[pivot])
    for member in range(g.start[pivot], g.used):
        i = g.lists[member]
        g.first_with_key[g.key[i]] = NONE
        if g.weight[i]:
            degree[i] = min(degree[i] + g.clique[pivot], g.left) - g.weight[i]
            enlist(g.by_degree, i)
            g.least = min(g.least, degree[i])


@kernel
def eliminate_all(g: QuotientGraph) -> bool:
    """False asks for `grow` and another call."""
    while g.left:
        while g.by_degree.first_with_count[g.least] == NONE:
            g.least += 1
        if g.least >= FULL_SHARE * g.left:
            for i in range(len(g.order)):
                if g.weight[i]:
                    _emit(g, i, g.left - g.weight[i])
        elif g.used + g.left > len(g.lists):
            return False
        else:
            _eliminate(g, g.by_degree.first_with_count[g.least])
    return True
