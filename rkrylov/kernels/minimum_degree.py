"""Approximate minimum degree on a quotient graph (Amestoy, Davis and Duff 1996).

A node is first a variable, and once it is eliminated an element: the clique that it leaves among its neighbours. An
element lists its variables. A variable lists its elements, and then the variables that it still touches directly.
Variables with the same list merge, and are eliminated together. Dead nodes leave a list when it is next read.
"""

from typing import Any

import numpy as np

from orthogonalizers.runtime.compiler import device, kernel
from orthogonalizers.runtime.native import address_of, record
from orthogonalizers.runtime.signature import Pointer, Record

NONE = -1
HASH_BUCKETS = 4096
NODE = np.dtype(
    [
        ("start", np.int64),  # of its list
        ("length", np.int32),
        ("elements", np.int32),  # at the head of a variable's list
        ("weight", np.int32),  # the unknowns that a variable stands for. 0 if it is dead, or an element
        ("degree", np.int32),  # a bound on the weight of a variable's neighbours, or the weight of an element's list
        ("seen_by", np.int32),  # the last pivot that has come across it
        ("outside", np.int32),  # of an element's weight, what that pivot's element does not hold
        ("parent", np.int32),  # the element that has absorbed this one
        ("bucket", np.int32),  # a variable's place in the queue, or its hash while it is out of it
        ("previous", np.int32),  # in that bucket
        ("next", np.int32),
        ("next_merged", np.int32),  # in the ring of the unknowns that it stands for
        ("twin_of", np.int32),  # the last variable whose list was found to hold it
        ("pivots", np.int32),  # the unknowns that were eliminated to make this element
        ("subtree", np.int32),  # and to make those that it has absorbed, too
    ]
)
STATE = np.dtype(
    [
        ("unqueued", np.int64),  # variables that have yet to get their first place in the queue
        ("remaining", np.int64),  # unknowns
        ("least", np.int64),  # no bucket below it holds a variable
        ("used", np.int64),  # of the room for lists
        ("steps", np.int64),  # pivots so far
        ("reads", np.int64),  # of list entries, so far
    ]
)


@device
def _enqueue(nodes: int, heads: Any, state: Any, i: int, bucket: int) -> None:
    variable = record(nodes, i, NODE)
    variable.bucket = bucket
    variable.previous = NONE
    variable.next = heads[bucket]
    if heads[bucket] != NONE:
        record(nodes, heads[bucket], NODE).previous = i
    heads[bucket] = i
    state.least = min(state.least, bucket)


@device
def _dequeue(nodes: int, heads: Any, variable: Any) -> None:
    if variable.next != NONE:
        record(nodes, variable.next, NODE).previous = variable.previous
    if variable.previous != NONE:
        record(nodes, variable.previous, NODE).next = variable.next
    else:
        heads[variable.bucket] = variable.next


@device
def _join_rings(first: Any, second: Any) -> None:
    first.next_merged, second.next_merged = second.next_merged, first.next_merged


@device
def _form_element(nodes: int, lists: Any, heads: Any, state: Any, p: int) -> None:
    """Give the pivot the variables of its elements, which it absorbs, and its own. They leave the queue."""
    pivot = record(nodes, p, NODE)
    end = state.used
    pivot.pivots = pivot.weight
    pivot.weight = 0
    pivot.degree = 0
    for k in range(pivot.elements + 1):
        first = pivot.start + pivot.elements
        last = pivot.start + pivot.length
        if k < pivot.elements:
            element = record(nodes, lists[pivot.start + k], NODE)
            if element.parent != NONE:
                continue
            element.parent = p
            first = element.start
            last = element.start + element.length
        for place in range(first, last):
            variable = record(nodes, lists[place], NODE)
            if variable.weight and variable.seen_by != p:
                variable.seen_by = p
                pivot.degree += variable.weight
                _dequeue(nodes, heads, variable)
                lists[end] = lists[place]
                end += 1
    pivot.start = state.used
    pivot.length = end - state.used


@device
def _measure_overlaps(nodes: int, lists: Any, p: int, variable: Any) -> None:
    """Take a variable of the new element p off the `outside` of its other elements."""
    for place in range(variable.start, variable.start + variable.elements):
        element = record(nodes, lists[place], NODE)
        if element.seen_by != p:
            element.seen_by = p
            element.outside = element.degree
        element.outside -= variable.weight


@device
def _prune(nodes: int, lists: Any, p: int, variable: Any) -> tuple[int, int]:
    """Put p in the place of all that it covers in a variable's list. Return the degree beyond p, and a hash."""
    first = variable.start
    end = variable.start
    degree = 0
    total = 0
    for place in range(first, first + variable.elements):
        element = record(nodes, lists[place], NODE)
        if element.parent == NONE and not element.outside:
            element.parent = p
        if element.parent == NONE:
            degree += element.outside
            total += lists[place]
            lists[end] = lists[place]
            end += 1
    boundary = end
    for place in range(first + variable.elements, first + variable.length):
        neighbour = record(nodes, lists[place], NODE)
        if neighbour.weight and neighbour.seen_by != p:
            degree += neighbour.weight
            total += lists[place]
            lists[end] = lists[place]
            end += 1
    lists[end] = lists[boundary]  # there is room, since the pivot or one of its elements has left
    lists[boundary] = p
    variable.elements = boundary + 1 - first
    variable.length = end + 1 - first
    return degree, total


@device
def _merge_twins(nodes: int, lists: Any, i: int) -> None:
    """Merge into variable i those that follow it in its hash bucket, and have the same list."""
    variable = record(nodes, i, NODE)
    for place in range(variable.start, variable.start + variable.length):
        record(nodes, lists[place], NODE).twin_of = i
    j = variable.next
    while j != NONE:
        other = record(nodes, j, NODE)
        place = other.start
        end = other.start + other.length
        if other.weight and other.length == variable.length:
            while place < end and record(nodes, lists[place], NODE).twin_of == i:
                place += 1
            if place == end:
                variable.weight += other.weight
                other.weight = 0
                _join_rings(variable, other)
        j = other.next


@device
def _update_variables(nodes: int, lists: Any, hashed: Any, state: Any, p: int) -> None:
    """Bring the lists of the pivot's variables up to date. One that touches nothing else is eliminated with it."""
    pivot = record(nodes, p, NODE)
    for place in range(pivot.start, pivot.start + pivot.length):
        _measure_overlaps(nodes, lists, p, record(nodes, lists[place], NODE))
    for place in range(pivot.start, pivot.start + pivot.length):
        variable = record(nodes, lists[place], NODE)
        state.reads += variable.length
        degree, total = _prune(nodes, lists, p, variable)
        if degree:
            variable.degree = min(variable.degree, degree)
            variable.bucket = total & (HASH_BUCKETS - 1)
            variable.next = hashed[variable.bucket]
            hashed[variable.bucket] = lists[place]
        else:
            pivot.pivots += variable.weight
            pivot.degree -= variable.weight
            variable.weight = 0
            _join_rings(pivot, variable)
    for place in range(pivot.start + pivot.length - 1, pivot.start - 1, -1):
        variable = record(nodes, lists[place], NODE)
        if variable.weight:
            hashed[variable.bucket] = NONE
            if variable.next != NONE:
                _merge_twins(nodes, lists, lists[place])


@device
def _fill_score(degree: float, clique: float, weight: float) -> int:
    """The degree that stands for the fill of eliminating a variable, of whose neighbours some are a `clique` already.

    A heavy variable is worth more fill (Rothberg and Eisenstat 1998).
    """
    return int(np.sqrt((degree * (degree - 1) - clique * (clique - 1)) / np.sqrt(weight)))


@device
def _requeue_variables(nodes: int, lists: Any, heads: Any, state: Any, p: int, by_fill: int) -> None:
    pivot = record(nodes, p, NODE)
    end = state.used
    state.remaining -= pivot.pivots
    for place in range(pivot.start, pivot.start + pivot.length):
        variable = record(nodes, lists[place], NODE)
        if variable.weight:
            clique = pivot.degree - variable.weight
            score = variable.degree = min(variable.degree + clique, state.remaining - variable.weight)
            if by_fill:
                score = _fill_score(float(variable.degree), float(clique), float(variable.weight))
            _enqueue(nodes, heads, state, lists[place], score)
            lists[end] = lists[place]
            end += 1
    pivot.length = end - pivot.start
    state.used = end


@kernel
def eliminate() -> Any:
    """Go on until no unknown remains, the `reads` reach a limit, or the lists may run out of room."""

    def run(
        first_node: Record[NODE],
        lists: Pointer[np.int32],
        room: int,
        heads: Pointer[np.int32],
        hashed: Pointer[np.int32],
        sequence: Pointer[np.int32],
        state: Record[STATE],
        most_reads: int,
        by_fill: int,
    ) -> None:
        nodes = address_of(first_node)
        for i in range(state.unqueued - 1, -1, -1):
            if record(nodes, i, NODE).weight:
                _enqueue(nodes, heads, state, i, record(nodes, i, NODE).degree)
        state.unqueued = 0
        while state.remaining and state.reads < most_reads and state.used + state.remaining <= room:
            while heads[state.least] == NONE:
                state.least += 1
            p = sequence[state.steps] = heads[state.least]
            state.steps += 1
            _dequeue(nodes, heads, record(nodes, p, NODE))
            _form_element(nodes, lists, heads, state, p)
            _update_variables(nodes, lists, hashed, state, p)
            _requeue_variables(nodes, lists, heads, state, p, by_fill)

    return run


@kernel
def postorder() -> Any:
    """List the unknowns so that each element comes right after those that it has absorbed, which SuperLU needs to find
    its dense blocks. The subtrees are sized from the leaves up, and then placed from the roots down."""

    def run(first_node: Record[NODE], sequence: Pointer[np.int32], steps: int, order: Pointer[np.int32]) -> None:
        nodes = address_of(first_node)
        for step in range(steps):
            element = record(nodes, sequence[step], NODE)
            element.subtree += element.pivots
            if element.parent != NONE:
                record(nodes, element.parent, NODE).subtree += element.subtree
        placed = 0
        for step in range(steps - 1, -1, -1):
            unknown = sequence[step]
            element = record(nodes, unknown, NODE)
            if element.parent == NONE:
                end = placed = placed + element.subtree
            else:
                parent = record(nodes, element.parent, NODE)
                end = parent.start
                parent.start -= element.subtree
            element.start = end - element.pivots  # from now on, where its next child ends
            for place in range(element.start, end):
                order[place] = unknown
                unknown = record(nodes, unknown, NODE).next_merged

    return run
