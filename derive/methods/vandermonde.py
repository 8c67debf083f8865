"""Vandermonde systems, solved by Lagrange's products and never by elimination.

The system is ``sum_j a_j x_j**(first + i) = right[i]`` for ``i = 0, 1, ...``, with different nodes
``x_j``. The nodes are a list, and then ``j`` counts from 0, or a ``Family`` of any length. They may be
complex or symbolic, and a float is the decimal that was typed. Constant nodes that can be shown neither to
be equal nor to differ raise ``PrecisionError``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import TypeAlias

import sympy

from derive import values
from derive.errors import InputError
from derive.global_precision import ThreadSafe, thread_safe
from derive.indices import free_index
from derive.values import Expr, Value


@dataclass(frozen=True)
class Family(ThreadSafe):
    """Nodes that are given by a formula in their label, so that their number may be a symbol.

    Results hold unevaluated products: give the count a value and call ``doit``.

    Attributes:
        node: The function from a label to its node.
        count: The number of nodes.
        start: The first label.
        index: The symbol over which products run. By default it is one that is not in use.

    Example:
        >>> n = sympy.Symbol("n", integer=True, positive=True)
        >>> null_weight(Family(lambda j: j, n), 1).subs(n, 4).doit()
        -1/6
    """

    node: Callable[[Expr | int], Value | complex]
    count: Expr | int
    start: int = 1
    index: Expr | None = None

    @property
    def last(self) -> Expr | int:
        """The label of the last node."""
        return self.start + self.count - 1


Nodes: TypeAlias = Sequence[Value | complex] | Family


@thread_safe
def matrix(nodes: Sequence[Value | complex], first: int = 0) -> Expr:
    """Return the matrix of the system, whose row i holds the nodes to the power ``first + i``.

    Args:
        nodes: A list of the nodes.
        first: The power of the nodes in the first equation.

    Example:
        >>> matrix([2, 3], first=1).tolist()
        [[2, 3], [4, 9]]
    """
    points = _exact(nodes)
    return sympy.ImmutableMatrix([[x ** (first + i) for x in points] for i in range(len(points))])


@thread_safe
def determinant(nodes: Nodes, first: int = 0) -> Expr:
    """Return the determinant of the system, as a product of the differences of the nodes.

    Args:
        nodes: The nodes, as a list or a ``Family``.
        first: The power of the nodes in the first equation.

    Example:
        >>> determinant([1, 2, 4])
        6
    """
    if not isinstance(nodes, Family):
        points = _exact(nodes)
        differences = [x - y for j, x in enumerate(points) for y in points[:j]]
        if any(map(_is_zero, differences)):
            return sympy.S.Zero
        return sympy.Mul(*differences, *(x**first for x in points))
    i = _index("i", nodes)
    j = _index("j", nodes, i)
    differences = sympy.Product(_node(nodes, j) - _node(nodes, i), (i, nodes.start, j - 1))
    return sympy.Product(_node(nodes, j) ** first * differences, (j, nodes.start, nodes.last))


@thread_safe
def over_others(nodes: Nodes, j: Expr | int, factor: Callable[[Expr, Expr], Expr]) -> Expr:
    """Return the product of ``factor(x_j, x_i)`` over all ``i`` but ``j``.

    Args:
        nodes: The nodes, as a list or a ``Family``.
        j: The label of a node: from 0 in a list, and from ``start`` in a ``Family``.
        factor: A function of node ``j`` and another node.

    Raises:
        InputError: Two nodes are equal, however they are written.

    Example:
        >>> over_others([1, 2, 4], 2, lambda own, other: own - other)
        6
    """
    if not isinstance(nodes, Family):
        points = _different(nodes)
        return sympy.Mul(*(_number(factor(points[j], x)) for x in points if x != points[j]))
    if isinstance(nodes.count, int | sympy.Integer):
        _different([_node(nodes, sympy.Integer(nodes.start + i)) for i in range(nodes.count)])
    i = nodes.index
    if i is None:
        i = _index("i", nodes, j, factor(_node(nodes, j), sympy.Dummy()))
    term = _number(factor(_node(nodes, j), _node(nodes, i)))
    return sympy.Product(term, (i, nodes.start, j - 1)) * sympy.Product(term, (i, j + 1, nodes.last))


@thread_safe
def lagrange(nodes: Nodes, j: Expr | int, x: Value | complex) -> Expr:
    """Return the value of the polynomial that is 1 at node ``j`` and 0 at the others.

    It is also the unknown ``a_j`` when the right-hand side is ``1, x, x**2, ...``.

    Args:
        nodes: The nodes, as a list or a ``Family``.
        j: The label of a node: from 0 in a list, and from ``start`` in a ``Family``.
        x: The argument of the polynomial.

    Raises:
        InputError: Two nodes are equal, however they are written.

    Example:
        >>> lagrange([0, 1], 0, sympy.Symbol("x"))
        1 - x
    """
    return over_others(nodes, j, lambda own, other: (_number(x) - other) / (own - other))


@thread_safe
def null_weight(nodes: Nodes, j: Expr | int, first: int = 0) -> Expr:
    """Return ``a_j`` when the right-hand side is ``0, ..., 0, 1``.

    Up to a constant, that is the one solution of the homogeneous system without its last equation.

    Args:
        nodes: The nodes, as a list or a ``Family``.
        j: The label of a node: from 0 in a list, and from ``start`` in a ``Family``.
        first: The power of the nodes in the first equation.

    Raises:
        InputError: Two nodes are equal, however they are written, or a node is 0 and ``first`` is not.

    Example:
        >>> [null_weight([1, 2, 4], j) for j in range(3)]
        [1/3, -1/2, 1/6]
    """
    return _unshifted(nodes, j, first) / over_others(nodes, j, lambda own, other: own - other)


@thread_safe
def weight(nodes: Nodes, j: Expr | int, right: Callable[[Expr], Value | complex], first: int = 0) -> Expr:
    """Return ``a_j`` for any right-hand side.

    The rows of the inverse matrix are the coefficients of Lagrange's polynomials.

    Args:
        nodes: The nodes, as a list or a ``Family``.
        j: The label of a node: from 0 in a list, and from ``start`` in a ``Family``.
        right: The function from i = 0, 1, ... to the right-hand side of equation i.
        first: The power of the nodes in the first equation.

    Raises:
        InputError: Two nodes are equal, however they are written, or a node is 0 and ``first`` is not.

    Example:
        >>> weight([1, 2], 1, lambda i: 3**i)
        2
    """
    if isinstance(nodes, Family):
        # Without a number of nodes, the coefficients are averages over the roots of unity.
        n, l = (_index(name, nodes, j, right(sympy.Dummy(integer=True))) for name in "nl")
        unit = sympy.exp(2 * sympy.pi * sympy.I * l / nodes.count)
        terms = _number(right(n)) * unit**-n * lagrange(nodes, j, unit)
        total = sympy.Sum(terms, (l, 0, nodes.count - 1), (n, 0, nodes.count - 1))
        return _unshifted(nodes, j, first) * total / nodes.count
    points = _different(nodes)
    # Each factor x - x_i of the polynomial acts on the right-hand side as a difference.
    row = [_number(right(sympy.Integer(i))) for i in range(len(points))]
    for x in points:
        if x != points[j]:
            row = [row[i + 1] - x * row[i] for i in range(len(row) - 1)]
            row = [sympy.expand(entry) for entry in row]
    return row[0] * null_weight(points, j, first)


@thread_safe
def solve(
    nodes: Sequence[Value | complex], right: Sequence[Value | complex], first: int = 0
) -> tuple[Expr, ...]:
    """Return all the unknowns ``a_j``, exactly.

    Args:
        nodes: A list of the nodes.
        right: The right-hand side of each equation.
        first: The power of the nodes in the first equation.

    Raises:
        InputError: The lists differ in length, two nodes are equal however they are written, or a node is 0
            and ``first`` is not.

    Example:
        >>> solve([0.1, 0.3], [1, 0.25])
        (1/4, 3/4)
    """
    points, sides = _exact(nodes), values.entries(right, "right")
    values.same_length(nodes=points, right=sides)
    return tuple(weight(points, j, sides.__getitem__, first) for j in range(len(points)))


def _number(value: Value | complex) -> Expr:
    """Make a value exact. Nodes are often roots, so they may be complex."""
    return values.exact_complex(value, "a node or right-hand side")


def _node(nodes: Family, j: Expr | int) -> Expr:
    return _number(nodes.node(j))


def _exact(nodes: Sequence[Value | complex]) -> tuple[Expr, ...]:
    return tuple(map(_number, values.entries(nodes, "nodes")))


def _different(nodes: Sequence[Value | complex]) -> tuple[Expr, ...]:
    points = _exact(nodes)
    _refuse_equal(points)
    return points


def _is_zero(value: Expr) -> bool:
    """Say whether a constant is zero, or an expression is zero for all values of its symbols."""
    if values.is_zero(value):
        return True
    has_identities = value.has(sympy.Function) or any(not p.exp.is_Integer for p in value.atoms(sympy.Pow))
    return bool(not value.is_number and has_identities and sympy.simplify(value) == 0)


@lru_cache(maxsize=16)
def _refuse_equal(points: tuple[Expr, ...]) -> None:
    for x, y in combinations(points, 2):
        if _is_zero(x - y):
            also = "" if x == y else f", once written as {y}"
            raise InputError(f"the Vandermonde system is singular: the node {x} occurs twice{also}")


def _unshifted(nodes: Nodes, j: Expr | int, first: int) -> Expr:
    """Return ``x_j**-first``, by which ``a_j`` differs from its value when the powers start at 0."""
    node = _node(nodes, j) if isinstance(nodes, Family) else _exact(nodes)[j]
    if first != 0 and _is_zero(node):
        raise InputError(f"the Vandermonde system is singular: a node is 0, and the powers start at {first}")
    return node**-first


def _index(name: str, nodes: Family, *others: Value | complex) -> Expr:
    """Return an index that captures no symbol of the nodes or of ``others``."""
    return free_index(name, _node(nodes, sympy.Dummy(integer=True)), nodes.count, *others)
