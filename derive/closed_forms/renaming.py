"""A closed form in other terms: the load, a root, or the few sums of rates on which a law depends.

A new name is defined by an equation. That equation is solved for one of the old symbols, which then drops
out. Whether the result is shorter is for the caller to judge.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy

from derive.closed_forms.definitions import (
    LOAD,
    Block,
    Definition,
    Names,
    Roots,
    Summary,
    Weights,
    has_weights,
    labels,
)
from derive.closed_forms.field import Field
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.region import real_symbols, simplified_load
from derive.closed_forms.simplification import tidied
from derive.closed_forms.tidy import Tidier, size
from derive.errors import TooLargeError
from derive.laws.phase_type import Exponential, PhaseLaw
from derive.models.process import Process
from derive.processes.queue import QueueProcess, is_poisson
from derive.values import Expr

_S = sympy.Dummy("s", positive=True)
_KEPT, _MOST_ABBREVIATIONS, _LEAST_SAVING, _LONG = 3, 5, 6, 40
_LEFT_OUT = 200
"""What it costs that some equations are only put in words: as much as about 700 characters."""


def free_names(form: ClosedForm) -> Names:
    """Return a source of names that a closed form does not use."""
    return Names({*form.symbols, *labels(form.definitions)})


class _Rewritten(NamedTuple):
    """A closed form, and the substitutions that led to it, in their order."""

    form: ClosedForm
    tables: tuple[dict[Expr, Expr], ...] = ()


def _substituted(expr: Expr, tables: Sequence[dict[Expr, Expr]]) -> Expr:
    for table in tables:
        expr = expr.xreplace(table)
    return expr


def _solved(relation: Expr, symbols: Sequence[Expr]) -> dict[Expr, Expr] | None:
    """Solve relation = 0 for the first symbol in which it is linear, or else quadratic."""
    tidy = Tidier(field := Field())
    top = field(relation).top
    for degree in (1, 2):
        for symbol in symbols:
            if any(atom != symbol and atom.has(symbol) for atom in field.atoms.values()):
                continue
            if len(c := field.coefficients(top, symbol)) != degree + 1:
                continue
            if degree == 1:
                return {symbol: tidy.element(-c[0] / c[1])}
            middle = -c[1] / (c[2] * 2)
            return {
                symbol: tidy.element(middle)
                + sympy.sqrt(tidy.element(middle**2 - c[0] / c[2]), evaluate=False)
            }
    return None


def _radicals(expr: Expr) -> bool:
    return any(power.exp.is_Rational and not power.exp.is_Integer for power in expr.atoms(sympy.Pow))


def _in_new_terms(expr: Expr, tables: Sequence[dict[Expr, Expr]], form: ClosedForm) -> Expr:
    """Return an expression after some substitutions, unless a square root of theirs fails to cancel.

    If it cancels, the result does not depend on the sign that it was given.
    """
    found = expr
    for table in tables:
        if found.has(*table):
            found = tidied(found.xreplace(table), None, set(form.symbols) - set(form.model.symbols))
    brought = any(_radicals(value) for table in tables for value in table.values())
    return expr if brought and _radicals(found) else found


def _with_names(state: _Rewritten, definitions: Sequence[Definition], symbols: Sequence[Expr]) -> _Rewritten:
    """Bring in some names, each in the place of one of the ``symbols``."""
    form, tables = state.form, list(state.tables)
    for definition in definitions:
        relation = _substituted(definition.value, tables) - definition.name
        if table := _solved(relation, symbols):
            tables.append(table)
    new = tables[len(state.tables) :]

    def shorter(x: Expr) -> Expr:
        return min(_in_new_terms(x, new, form), x, key=size)

    def rewritten(block: Block) -> Block:
        if isinstance(block, Definition):
            return replace(block, value=shorter(block.value))
        if not isinstance(block, Roots):
            return block
        if block.equation.rhs != 0 or not block.entire:
            return replace(block, equation=sympy.Eq(*map(shorter, block.equation.args), evaluate=False))
        other = _polynomial_equation(_in_new_terms(block.equation.lhs, new, form), block.variable)
        return replace(block, equation=min(other, block.equation, key=size))

    # The names of parameters come first, since all else may rest on them.
    known, own = set(form.model.symbols), list[Block]()
    for block in form.definitions:
        if (
            isinstance(block, Definition)
            and block.value.free_symbols <= known
            and not block.value.has(sympy.Sum)
        ):
            own.append(block)
            known.add(block.name)
    blocks = (*own, *definitions, *(rewritten(block) for block in form.definitions if block not in own))
    return _Rewritten(
        replace(form, expr=_in_new_terms(form.expr, new, form), definitions=blocks), tuple(tables)
    )


def _polynomial_equation(expr: Expr, variable: Expr) -> Expr:
    """Return expr = 0 by powers of a variable, without a denominator or a constant factor."""
    factors = sympy.Mul.make_args(sympy.numer(sympy.factor(expr)))
    polynomial = sympy.expand(sympy.Mul(*(factor for factor in factors if factor.has(variable))))
    return sympy.Eq(sympy.collect(polynomial, variable, sympy.factor_terms), 0, evaluate=False)


def _in_the_ratio(form: ClosedForm, rate: Expr) -> ClosedForm:
    """With Poisson arrivals, name a single root by its ratio sigma, in the place of its decay rate."""
    if len(form.roots) != 1 or (root := form.roots[0]) != form.definitions[-1]:
        return form
    if not (root.is_single and root.entire and root.disc[0] != 0):
        return form
    sigma = free_names(form).symbol("sigma")
    table = _solved(Exponential(rate).transform(_S).xreplace({_S: root.variable}) - sigma, [root.variable])
    assert table is not None
    ratio = Roots(sigma, sigma, _polynomial_equation(root.residual.xreplace(table), sigma), abs(sigma) < 1)
    table = {root.name.xreplace(root.cases()[0]): table[root.variable]}
    if (expr := form.expr.xreplace(table)).has(sympy.Indexed):
        return form
    return replace(form, expr=expr, definitions=(*form.definitions[:-1], ratio))


def _by_a_root(form: ClosedForm, symbols: Sequence[Expr]) -> Iterator[_Rewritten]:
    """Yield the formula with a rate removed by the equation of its one root, as in sigma/(1 - sigma)."""
    if len(form.roots) == 1 and (root := form.roots[0]).is_single and root.entire:
        name = root.name.xreplace(root.cases()[0])
        if table := _solved(root.residual.xreplace({root.variable: name}), symbols):
            yield _Rewritten(replace(form, expr=_in_new_terms(form.expr, [table], form)), (table,))


def _of_two_phases(law: object, names: Names, letters: str, what: str) -> list[Definition]:
    """Return three numbers that fix the transform of a law with two phases, however it is written.

    They are its mean, and at the mean 1 the sum of its rates and its density at 0.
    """
    if not isinstance(law, PhaseLaw) or law.phases != 2 or len(law.symbols) < 3:
        return []
    a, b, mean = (names.symbol(name, positive=True) for name in letters.split())
    at_zero = sympy.Add(*(chance * rate for chance, rate in zip(law.starts, law.exit_rates, strict=True)))
    return [
        Definition(mean, law.mean, meaning=f"the mean {what}"),
        Definition(a, mean * sympy.expand(-law.subgenerator.trace())),
        Definition(b, mean * at_zero),
    ]


def in_other_terms(form: ClosedForm, described: ClosedForm) -> list[ClosedForm]:
    """Return the shortest few ways to write a form. The model of ``described`` has its parameters."""
    if any(isinstance(block, Weights | Summary) for block in form.definitions):
        return [form]
    model, names = described.model, free_names(form)
    symbols = real_symbols(model)
    groups: list[list[Definition]] = []
    process = None if isinstance(model, Process) else model.process()
    is_rational = size(form.expr) > _LONG and not form.expr.has(sympy.Sum) and not _radicals(form.expr)
    if isinstance(process, QueueProcess) and len(process.services) == 1 and is_rational:
        groups.append(_of_two_phases(process.services[0][0], names, "a b E[S]", "service time"))
        groups.append(_of_two_phases(process.arrival, names, "alpha beta E[A]", "interarrival time"))
    load = simplified_load(model)
    if len(load.free_symbols) > 1 and all(
        getattr(block, "meaning", "") != LOAD for block in form.definitions
    ):
        groups.append([Definition(names.symbol("rho", positive=True), load, meaning=LOAD)])
    states = [_Rewritten(form)]
    try:
        if isinstance(process, QueueProcess) and is_poisson(process.arrival) and not process.batch:
            states += _by_a_root(_in_the_ratio(form, process.arrival_rate), symbols)
        else:
            states += _by_a_root(form, symbols)
        for group in filter(None, groups):
            states = _shortest(states)
            states = [_with_names(state, group, symbols) for state in states] + states
    except (TooLargeError, ZeroDivisionError):
        pass
    return [state.form.pruned() for state in _shortest(states)]


def _shortest(states: list[_Rewritten]) -> list[_Rewritten]:
    """Keep the few that are about as short as the best."""
    lengths = [form_length(state.form.pruned()) for state in states]
    order = sorted(range(len(states)), key=lengths.__getitem__)[:_KEPT]
    return [states[place] for place in order if lengths[place] <= 2 * lengths[order[0]]]


def form_length(form: ClosedForm) -> float:
    """Return how much a formula and its definitions ask of a reader, in the units of ``size``.

    A known quantity counts for little, and the load for nothing: the reader need not study their definitions.
    """
    total = size(form.expr) + (_LEFT_OUT if has_weights(form.definitions) else 0)
    for block in form.definitions:
        if block.detail or isinstance(block, Weights):
            continue
        own = sum(map(size, (isinstance(block, Roots) and block.folded) or block.statements))
        meaning = block.meaning if isinstance(block, Definition) else ""
        if meaning != LOAD:
            total += 1 + own / 4 if meaning else 3 + own
    return total


def abbreviated(form: ClosedForm) -> ClosedForm:
    """Give names to the sums and square roots that recur in a formula, as long as that saves much."""
    for place in range(1, _MOST_ABBREVIATIONS + 1):
        scalars = {block.names[0] for block in form.definitions if len(block.names) == 1 and not block.over}
        allowed = {*form.model.symbols, *scalars}
        parts = (
            sympy.sqrt(part.base) if part.is_Pow and part.exp == -sympy.S.Half else part
            for part in sympy.preorder_traversal(form.expr)
        )
        counts = Counter(
            part
            for part in parts
            if (part.is_Add or (part.is_Pow and part.exp is sympy.S.Half))
            and part.free_symbols <= allowed
            and not part.has(sympy.Indexed)
        )
        savings = {part: (count - 1) * size(part) - count - 4 for part, count in counts.items()}
        best = max(savings, key=savings.__getitem__, default=None)
        if best is None or savings[best] < _LEAST_SAVING:
            break
        name = free_names(form).symbol(f"{'R' if best.is_Pow else 'D'}_{place}")
        expr = form.expr.xreplace({best: name, **({1 / best: 1 / name} if best.is_Pow else {})})
        form = replace(form, expr=expr, definitions=(*form.definitions, Definition(name, best)))
    return form
