"""The shortest of several ways to write one closed form, for a reader.

Each way solves the model, or a more general one, again and leaves more things named. All are then tried in
other terms (``renaming``), and the one that asks least of a reader is taken.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms import busy_period, general_service, room
from derive.closed_forms.compounds import combined_form
from derive.closed_forms.definitions import (
    LOAD,
    Block,
    Definition,
    Names,
    Roots,
    Summary,
    Weights,
    has_weights,
    is_endless,
    needed,
    statements_of,
    written_out,
)
from derive.closed_forms.derivatives import order_and_argument
from derive.closed_forms.evaluation import value_to_digits
from derive.closed_forms.exponential import has_like_exponential_servers
from derive.closed_forms.form import ClosedForm, Find
from derive.closed_forms.quantiles import quantile
from derive.closed_forms.renaming import abbreviated, form_length, free_names, in_other_terms
from derive.closed_forms.simplification import stable_point, tidied
from derive.closed_forms.solver import Solver
from derive.closed_forms.tidy import multiple, size
from derive.errors import ProductFormError
from derive.laws.phase_type import Coxian, Exponential, Hyperexponential, PhaseLaw
from derive.laws.transform import any_law
from derive.models.base import Model
from derive.models.process import Process
from derive.models.queue import Queue, queue_of
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.levels import LevelProcess
from derive.processes.queue import QueueProcess, is_poisson
from derive.processes.room import RoomProcess
from derive.text.compound import Compound
from derive.text.quantities import LOSSES
from derive.values import Expr

_FEW_TERMS, _ONE_LINE, _LONG, _SHORT_VALUE, _LONG_PARAMETER = 16, 32, 60, 12, 6
_CLEARLY_SHORTER = 0.9
_DIGITS = 12


def _flat(value: Expr) -> Expr:
    """Return a moment as a sum of simple fractions."""
    if value.is_Add:
        return sympy.Add(*map(_flat, value.args))
    for factor in value.args if value.is_Mul else ():
        if factor.is_Add and any(sympy.denom(term).free_symbols for term in factor.args):
            rest = [other for other in value.args if other is not factor]
            return sympy.Add(*(_flat(sympy.Mul(term, *rest)) for term in factor.args))
    return value


def _by_powers(expr: Expr, blocks: Sequence[Definition]) -> Expr:
    """Return a polynomial in some names term by term, with each coefficient in its lowest terms."""
    names = [block.name for block in blocks]
    if not expr.is_polynomial(*names) or size(expr) > 10 * _LONG:
        return expr
    terms = sympy.Poly(expr, *names).terms()
    return sympy.Add(*(sympy.Mul(tidied(x, None), *map(sympy.Pow, names, powers)) for powers, x in terms))


def _in_moments(form: ClosedForm, process: QueueProcess | GeneralServiceProcess) -> ClosedForm:
    """Return the formula of Pollaczek and Khinchine for any service law, with that law's values named."""
    law = process.service if isinstance(process, GeneralServiceProcess) else process.services[0][0]
    names, rate = free_names(form), sympy.Dummy("lambda", positive=True)
    rho = names.symbol("rho", positive=True)
    general = Queue(Exponential(rate), any_law(rho / rate))
    described = general.process()
    assert isinstance(described, GeneralServiceProcess)
    expr = general_service.closed_form(general, described, form.quantity).expr
    blocks, table = [Definition(rho, process.load, meaning=LOAD)], {}
    found = {x: order_and_argument(x) for x in expr.atoms(sympy.Subs) or expr.atoms(AppliedUndef)}
    for call, (_, order, at) in sorted(((x, y) for x, y in found.items() if y), key=lambda pair: pair[1][1]):
        if order:
            name, value = names.symbol(f"E[S^{order}]", positive=True), _flat(law.moment(order))
            meaning = (
                f"the {'second moment' if order == 2 else f'moment of order {order}'} of the service time"
            )
        else:
            at = at.xreplace({rate: process.arrival_rate})
            name, value = names.symbol("beta"), law.transform(at)
            meaning = "a value of the Laplace-Stieltjes transform of the service time"
        table[call] = (-1) ** order * name
        blocks.append(Definition(name, min(value, tidied(value, form.model), key=size), meaning=meaning))
    expr = expr.xreplace(table)
    if len(table) > 1:
        expr = min(tidied(expr, None, form.symbols), _by_powers(expr, blocks[1:]), key=size)
    return replace(form, expr=expr.xreplace({rate: process.arrival_rate}), definitions=tuple(blocks))


def _with_named_parameters(
    law: PhaseLaw, names: Names, letters: str, what: str
) -> tuple[PhaseLaw, list[Block]]:
    """Return a law with new symbols for its parameters, if those are long, and their definitions."""
    if not isinstance(law, Hyperexponential | Coxian) or not law.symbols:
        return law, []
    mixed = isinstance(law, Hyperexponential)
    chances = law.probs[:-1] if isinstance(law, Hyperexponential) else law.exits
    if max(map(size, (*chances, *law.rates))) <= _LONG_PARAMETER:
        return law, []
    p, mu = letters.split()
    ps = [
        names.symbol(p if len(chances) == 1 else f"{p}_{k + 1}", positive=True) for k in range(len(chances))
    ]
    mus = [names.symbol(f"{mu}_{k + 1}", positive=True) for k in range(len(law.rates))]
    event = f"of {what} branch" if mixed else f"of ending after {what} stage"
    blocks: list[Block] = [
        Definition(name, value, meaning=f"the probability {event} {k}")
        for k, (name, value) in enumerate(zip(ps, chances, strict=True), 1)
    ]
    shares = [*zip(ps, chances, strict=True), (1 - sympy.Add(*ps), 1 - sympy.Add(*chances))]
    for name, rate in zip(mus, law.rates, strict=True):
        ways = [rate, *(multiple(tidied(rate / value, None), share) for share, value in shares if value != 0)]
        blocks.append(Definition(name, min(ways, key=size)))
    return Hyperexponential([*ps, 1 - sum(ps)], mus) if mixed else Coxian(mus, ps), blocks


def _more_general(form: ClosedForm, queue: QueueProcess) -> tuple[Model, list[Block]]:
    """Return a queue with names for the long parameters of its laws, and the definitions of those."""
    names, arrival, blocks = Names(form.symbols), queue.arrival, list[Block]()
    if isinstance(arrival, PhaseLaw):
        letters = "p lambda" if queue.servers == 1 else "theta lambda"  # else the states have the letter p
        arrival, blocks = _with_named_parameters(arrival, names, letters, "arrival")
    services = list(queue.services)
    if len(services) == 1:
        law, more = _with_named_parameters(services[0][0], names, "q mu", "service")
        services, blocks = [(law, queue.servers)], blocks + more
    return queue_of(queue.but(arrival=arrival, services=services)) if blocks else form.model, blocks


def _plainer(form: ClosedForm) -> ClosedForm:
    """Define known quantities by the model's own symbols where that is short, and drop needless names."""
    table, blocks = dict[Expr, Expr](), list[Block]()
    for block in form.definitions:
        if isinstance(block, Definition) and not block.over and not block.value.has(sympy.Sum, sympy.Indexed):
            table[block.name] = value = block.value.xreplace(table)
            if (
                size(value := tidied(value, form.model)) <= min(_SHORT_VALUE, size(block.value) - 3)
                or value.is_Atom
            ):
                block = replace(block, value=value)
        blocks.append(block)
    expr, kept = written_out(form.expr, blocks, lambda each: each.value.is_Atom or each.name == form.expr)
    if form.roots and not expr.has(sympy.Sum, sympy.Product) and size(expr) < 5 * _LONG:
        cheap = [block for block in kept if not sympy.Tuple(*block.statements).has(sympy.Integral)]
        expr = tidied(expr, form.model, set(form.symbols) - set(form.model.symbols), needed(expr, cheap))
    return _without_details(_without_index(replace(form, expr=expr, definitions=tuple(kept)).pruned()))


def _without_index(form: ClosedForm) -> ClosedForm:
    """Write y for y_1, if there is no other root and nothing else has an index."""
    indexed = [block for block in form.definitions if any(name.is_Indexed for name in block.names)]
    if len(indexed) != 1 or not isinstance(root := indexed[0], Roots) or not root.over or not root.is_single:
        return form
    table = {root.name.xreplace(root.cases()[0]): root.variable}
    blocks = (
        replace(root, name=root.variable, over=None)
        if block is root
        else block.mapped(lambda x: x.xreplace(table))
        for block in form.definitions
    )
    expr = form.expr.xreplace(table)
    return form if expr.has(sympy.Indexed) else replace(form, expr=expr, definitions=tuple(blocks))


def _without_details(form: ClosedForm) -> ClosedForm:
    """Leave to the full display the names that only the equations for the weights use."""
    if not any(block.detail for block in form.definitions):
        return form
    unused = {name.base for block in form.definitions for name in block.names if name.is_Indexed}
    unused -= {name.base for name in form.expr.atoms(sympy.Indexed)}
    blocks = [
        replace(
            block,
            equations=tuple(
                x for x in block.equations if not (x.args[0].is_Indexed and x.args[0].base in unused)
            ),
        )
        if isinstance(block, Summary)
        else block
        for block in form.definitions
    ]
    shown = needed(
        form.expr, [block for block in blocks if not block.detail and not isinstance(block, Weights)]
    )
    blocks = [
        replace(block, detail=True)
        if isinstance(block, Definition) and block.over and block not in shown
        else block
        for block in blocks
    ]
    return replace(form, definitions=tuple(blocks))


def _solved_again(
    form: ClosedForm, model: Model, named: list[Block], how: Callable[[Solver], ClosedForm | None]
) -> list[ClosedForm]:
    if (found := how(Solver(model, form.quantity, for_reading=True))) is None:
        return []
    return in_other_terms(replace(form, expr=found.expr, definitions=(*named, *found.definitions)), found)


def _ways(form: ClosedForm, find: Find) -> Iterator[Callable[[], list[ClosedForm]]]:
    """Yield the functions that find other ways to write the closed form of one quantity."""
    yield partial(in_other_terms, form, form)
    if form.quantity.path.endswith(".ppf"):
        yield lambda: [quantile(form.quantity, lambda tail: find(form.model, tail).short())]
        return
    if isinstance(form.model, Process):
        return
    process, model, named = form.model.process(), form.model, list[Block]()
    if isinstance(process, RoomProcess) and process.is_birth_and_death and process.places != 0:
        yield lambda: [room.in_probabilities(form, process)]
    if form.quantity.path in (*LOSSES, "load", *busy_period.QUANTITIES):
        return
    one_by_one = getattr(process, "servers", None) == 1 and not getattr(process, "batch", None)
    if (
        isinstance(process, QueueProcess | GeneralServiceProcess)
        and one_by_one
        and is_poisson(process.arrival)
    ):
        yield lambda: [_in_moments(form, process)]
    if not isinstance(process, LevelProcess):
        return
    if isinstance(process, QueueProcess):
        if has_like_exponential_servers(process) and process.servers != 1:
            yield partial(_solved_again, form, model, named, Solver.exponential_servers)
        model, named = _more_general(form, process)
    if process.orders and getattr(process, "servers", None) != 1:
        return
    if (
        not has_weights(form.definitions)
        and size(form.expr) > _LONG
        and any(p.exp.is_Rational and p.exp.q == 2 for p in form.expr.atoms(sympy.Pow))
    ):
        yield partial(_solved_again, form, model, named, Solver.explicit)
    if form.definitions or size(form.expr) > _LONG:
        yield partial(_solved_again, form, model, named, Solver.in_roots)


def _agrees(way: ClosedForm, form: ClosedForm) -> bool:
    """Say whether two forms have one value at a stable point. A more general formula may read 0/0 here."""
    if statements_of(form.definitions, form.expr).has(AppliedUndef, sympy.Integral):
        return True
    if (point := stable_point(form.model)) is None:
        return False
    if any(isinstance(block, Weights) and len(block.unknowns) > _LONG for block in form.definitions):
        return True  # evaluating would take too long, and only the display of the same equations has changed
    table = {s: sympy.Integer(2) if s.is_integer else sympy.Rational(7, 9) for s in form.symbols} | point
    try:
        one, other = (value_to_digits(each.expr, each.definitions, table, _DIGITS) for each in (way, form))
    except ProductFormError:
        return False
    return bool(abs(one - other) <= 10.0 ** (2 - _DIGITS) * abs(other))


def _is_nested(form: ClosedForm) -> bool:
    """Say whether a formula has sums over an index, or fractions within a fraction."""
    terms = (term for total in form.expr.atoms(sympy.Add) - {form.expr} for term in total.args)
    return form.expr.has(sympy.Sum) or any(sympy.denom(term).free_symbols for term in terms)


def shortest(form: ClosedForm, find: Find) -> ClosedForm:
    """Return the way to write a closed form that asks least of a reader. ``find`` gives other forms."""
    own = form_length(form)
    if own <= (_FEW_TERMS if _is_nested(form) else _ONE_LINE) or is_endless(form.definitions):
        return form
    quantity, ways = form.quantity, [form]
    if isinstance(quantity, Compound):
        with suppress(ProductFormError):
            ways.append(combined_form(form.model, quantity, lambda part: find(form.model, part).short()))
        ways += in_other_terms(form, form)
    else:
        for way in _ways(form, find):
            with suppress(ProductFormError, ZeroDivisionError):
                ways += map(_plainer, way())
    limit = own if has_weights(form.definitions) else own * _CLEARLY_SHORTER
    for found in sorted(map(abbreviated, ways), key=form_length):
        if form_length(found) < limit and _agrees(found, form):
            return found
    return form
