"""Section 2.4: the equations (21)-(23) of the roots, one root for each multiset of eigenvalues."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate

import sympy

from derive.laws.phase_type import PhaseLaw
from derive.papers import checks
from derive.papers.checks import numbered
from derive.papers.coxian import generating, phases
from derive.papers.coxian.examples import QueueExample, examples
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.instances import sample_values
from derive.papers.sampled_laws import CHECKED_DIGITS, SampledLaw, agrees
from derive.proofs import checked, defined, equation, in_unit_disc, proved, residual, together
from derive.statements import relations, same
from derive.steps import Evidence, Step
from derive.values import Expr

_SAMPLE_POINTS = (
    (sympy.Rational(13, 17), sympy.Rational(11, 19)),
    (sympy.Rational(7, 3), sympy.Rational(1, 5)),
)


def _transform(s: Setting, law: PhaseLaw, name: str, point: Expr) -> Expr:
    written = phases.transform(law, point)
    return s.letters.function(name)(point) if written is None else written


def _eigenvalue(s: Setting, kind: int) -> Expr:
    return s.theta if len(s.counts) == 1 else s.letters.symbol(f"theta^{{({kind})}}")


def characteristic_equation(s: Setting, in_letters: bool = False) -> Expr:
    """Return (22) in the model's own terms, or in letters. Servers that differ have a row for each kind."""
    assert isinstance(s.model.arrival, PhaseLaw)
    own = [s.model.arrival, *(law for law, _ in s.model.phase_groups)]
    laws = [*s.arrival.laws, *s.service.laws] if in_letters else own
    arrival, several = _transform(s, laws[0], "A^*", s.x), len(s.counts) > 1
    rows = [
        arrival * _transform(s, law, f"B_{kind}^*" if several else "B^*", -_eigenvalue(s, kind))
        for kind, law in enumerate(laws[1:], 1)
    ]
    if not several:
        return equation(rows[0], 1)
    return equation(sympy.ImmutableMatrix(rows), sympy.ImmutableMatrix([1] * len(rows)))


def _rows(s: Setting, statement: Expr) -> list[Expr]:
    """Return the residual of each row of (22), with the row's eigenvalue written as theta."""
    rows = enumerate(relations(statement), 1)
    return [residual(row).xreplace({_eigenvalue(s, kind): s.theta}) for kind, row in rows]


def _balance_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    """Put eigenvectors in the balance of the arrival phases and of one server. What is left must be (22)."""
    arrival = s.arrival.laws[0]
    poles, zeros, weights = phases.branch(arrival, s.x)
    w = zeros / poles
    yield sympy.Matrix([weights]) * (arrival.renewal(1).matrix(w) - s.x * sympy.eye(arrival.phases))
    for row, law in zip(_rows(s, statement), s.service.laws, strict=True):
        poles, zeros, vector = phases.branch(law, -s.theta)
        left = sympy.Matrix([vector]) * (law.renewal(-1).matrix(s.w) + s.theta * sympy.eye(law.phases))
        yield left - (s.w * zeros - poles) * sympy.Matrix([law.starts])
        yield row - (w * zeros / poles - 1).xreplace(s.meanings)


@lru_cache(maxsize=8)
def _sampled_laws(s: Setting) -> list[SampledLaw]:
    assert isinstance(s.model.arrival, PhaseLaw)
    values = sample_values(s.model, 4)
    return [SampledLaw(law, values) for law in (s.model.arrival, *(law for law, _ in s.model.phase_groups))]


def _balances_at_sample_points(s: Setting, statement: Expr) -> Iterator[bool]:
    """Compare each row with what is left of a server's balance, solved from the model's transitions."""
    values, (arrival, *services) = sample_values(s.model, 4), _sampled_laws(s)
    for kind, (row, service) in enumerate(zip(_rows(s, statement), services, strict=True), 1):
        name = f"B_{kind}^*" if len(services) > 1 else "B^*"
        for first, second in _SAMPLE_POINTS:
            x, theta = first / abs(arrival.mean), -second / abs(service.mean)
            found = row.xreplace(values | {s.x: x, s.theta: theta})
            found = found.replace(s.letters.function("A^*"), arrival.transform)
            found = found.replace(s.letters.function(name), service.transform).doit()
            expected = arrival.transform(x) * service.transform(-theta)
            yield agrees(found + 1, expected)


def _is_eigenvalue_condition(s: Setting, statement: Expr) -> Evidence:
    what = "it is what is left of the balance of the model's arrival phases and service phases"
    where = f"{what}, at {len(_SAMPLE_POINTS)} points to {CHECKED_DIGITS} digits"
    if s.model.symbols:
        where += " with numbers for the symbols"
    check = checked(_balances_at_sample_points(s, statement), where)
    if check.status == "failed" or not (s.arrival.written_out and s.service.written_out):
        return check
    return proved(_balance_residuals(s, statement), what)


def conditions(s: Setting) -> list[Expr]:
    """Return (21), the sizes of the multisets, (23), and the number of roots."""
    nu, theta, side = s.letters.indexed("nu"), s.letters.indexed("theta"), s.service
    if side.written_out:
        ends = list(accumulate((int(law.phases) for law in side.laws), initial=0))
        sizes = [
            equation(sympy.Add(*(nu[j + 1] for j in range(*ends[g : g + 2]))), n)
            for g, n in enumerate(s.counts)
        ]
    else:
        sizes = [equation(side.over_phases(lambda j: nu[j]), s.servers)]
    ways = (
        sympy.binomial(n + law.phases - 1, n, evaluate=len(s.counts) > 1)
        for law, n in zip(side.laws, s.counts, strict=True)
    )
    return [
        equation(s.x, side.over_phases(lambda j: nu[j] * theta[j])),
        *sizes,
        in_unit_disc(s.letters.function("A^*")(s.x)),
        equation(s.letters.index("J"), sympy.Mul(*ways)),
    ]


def _multisets(shape: list[tuple[Expr, Expr]]) -> int:
    """Return the number of ways in which each server can take one of its law's eigenvalues."""
    return math.prod(math.comb(int(size + count - 1), int(count)) for size, count in shape)


def _are_the_decay_rates(t: QueueExample, coupling: Expr, inside: Expr) -> Iterator[bool]:
    s = t.setting
    yield len(t.roots) == t.rank == _multisets([(law.phases, count) for law, count in t.groups])
    for root in t.roots:
        known = {
            s.letters.indexed("theta"): numbered(root.thetas),
            s.letters.indexed("nu"): numbered(root.powers),
        }
        yield t.holds(t.resized(sympy.Tuple(coupling, inside)), known | {s.x: root.x})


def _count_the_servers(s: Setting, sizes: list[Expr], count: Expr) -> Iterator[bool]:
    """Say whether U has one factor for each of the model's servers, and J counts the ways to choose them."""
    nu, stated = s.letters.indexed("nu"), defined(count, s.letters.index("J"))
    if s.service.written_out:
        factors = sympy.Mul.make_args(generating.product(s).rhs)
        z, first = s.letters.indexed("z"), 1
        for size, law, servers in zip(sizes, s.service.laws, s.counts, strict=True):
            own = [z[j] for j in range(first, first + law.phases)]
            degree = sympy.Add(*(factor.exp for factor in factors if factor.base.has(*own)))
            yield same(size, equation(degree, servers))
            first += int(law.phases)
    else:
        yield same(sizes[0], equation(s.service.over_phases(lambda j: nu[j]), s.servers))
    shape = sympy.Tuple(*((law.phases, n) for law, n in zip(s.service.laws, s.counts, strict=True)))
    for order in (1, 2, 6) if shape.free_symbols else (1,):
        values = sample_values(s.model, order)
        if all(entry.is_Integer for pair in shape.xreplace(values) for entry in pair):
            yield bool(stated.xreplace(values).doit() == _multisets(list(shape.xreplace(values))))


def _are_the_roots(s: Setting, statement: Expr) -> Evidence:
    coupling, *sizes, inside, count = statement
    return together(
        checked(_count_the_servers(s, sizes, count), "J counts the multisets of the model's servers"),
        checks.on_examples(
            examples(s, solved=True),
            lambda t: _are_the_decay_rates(t, coupling, inside),
            "the Markov chain has one decay rate w for each multiset, and each solves these equations",
        ),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the characteristic equation and the equations of the roots."""
    kinds = " Each row is for one kind of server." if len(s.counts) > 1 else ""
    own = characteristic_equation(s)
    has_radicals = any(x.exp.is_Rational and not x.exp.is_Integer for x in own.atoms(sympy.Pow))
    shown = characteristic_equation(s, in_letters=True) if has_radicals else None
    if len(s.counts) > 1:
        shown = sympy.Tuple(*relations(own if shown is None else shown))
    yield Step(
        "characteristic_equation",
        own,
        "A product form needs w to be the transform of the interarrival time at x, and 1/w that of the "
        f"service time at -theta. This gives the eigenvalues theta as functions of x.{kinds} A pole that "
        "cancels from a service transform stays an eigenvalue, but adds nothing to the measures.",
        f"{PAPER}, (13) and (22)",
        lambda statement: _is_eigenvalue_condition(s, statement),
        rests_on=("arrival_factor", "product"),
        shown=shown,
    )
    yield Step(
        "root_equations",
        sympy.Tuple(*conditions(s)),
        f"{'The' if s.servers == 1 else 'Each'} server takes one eigenvalue of its phase process, and each "
        f"such choice gives one solution x. The solutions may be complex, and two of them may share one w.",
        f"{PAPER}, (21)-(23) and Theorem 2",
        lambda statement: _are_the_roots(s, statement),
        rests_on=("characteristic_equation",),
    )
