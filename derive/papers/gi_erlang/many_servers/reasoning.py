"""The steps of GI/PH/c, with (26) for constant gaps."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import sympy

from derive.laws.general import Deterministic
from derive.laws.phase_type import Erlang
from derive.methods.separation import cyclic_branch
from derive.papers import checks, lambert
from derive.papers.checks import numbered
from derive.papers.gi_erlang.many_servers.equations import Statements
from derive.papers.gi_erlang.many_servers.examples import QueueExample, examples, other_examples, own_examples
from derive.papers.gi_erlang.setting import same_equation, stage_decay
from derive.papers.instances import sample_values
from derive.papers.sampled_laws import CHECKED_DIGITS, SampledLaw, agrees
from derive.papers.wording import all_busy, counted
from derive.proofs import checked, defined, equation, proved, residual, together
from derive.statements import UnreadableError, on_sides, same, substituted
from derive.steps import Evidence, Step
from derive.values import Expr

PAPER = "Bertsimas (1987)"


def _are_the_models(s: Statements, lines: list[Expr]) -> Iterator[bool]:
    """Say whether the equations hold the model's transform, its servers' transitions and their numbers."""
    first, coupling, *others = lines
    _, shown_coupling, *shown = s.characteristic()
    yield same_equation(first, s.coupling(s.arrivals.psi(s.x)))
    yield same(coupling, shown_coupling)
    values, w = sample_values(s.model, 4), sympy.Rational(7, 10)
    for group, (law, _) in enumerate(s.model.phase_groups):
        branch, total = others[2 * group : 2 * group + 2]
        yield same(total, shown[2 * group + 1])
        sampled = SampledLaw(law, values)
        for point in (sympy.Rational(11, 19), sympy.Rational(7, 3)):
            theta = -point / abs(sampled.mean)
            found = residual(branch).xreplace(values | {s.w: w, s.eigenvalue(group + 1): theta})
            yield agrees(found + 1, w * sampled.transform(-theta))


def _give_the_roots(s: Statements, statement: Expr) -> Evidence:
    """Check the equations as stated on the model, and those of the same form on three fixed queues."""
    lines, own = s.arrivals.lines(statement), dict(own_examples(s))

    def solves(t: QueueExample) -> Iterator[bool]:
        if t not in own:
            return t.solves(t.s.characteristic(), {})
        if t.chain.gaps == t.model.arrival:
            return t.solves(lines, own[t])
        return t.solves([s.coupling(s.letters.function("psi")(s.x)), *lines[1:]], own[t])

    what = (
        f"they hold the model's transform, and balance its servers at two points to {CHECKED_DIGITS} digits"
    )
    if (first := checked(_are_the_models(s, lines), what)).status == "failed":
        return first
    what = "such equations give the eigenvalues of the rate matrix"
    return together(first, checks.on_examples([*own, *other_examples(None, bool(s.batch))], solves, what))


def _against_the_chain(s: Statements, statement: Expr) -> Evidence:
    return checks.on_examples(examples(s), lambda t: t.holds(statement), "against the chain at arrivals")


def _in_numbers(expr: Expr) -> Expr:
    """Evaluate the functions of numbers, such as the gamma function in a mean."""
    return expr.xreplace({part: part.evalf() for part in expr.atoms(sympy.Function) if part.is_number})


def _holds_over_time(s: Statements, statement: Expr) -> Evidence:
    """Check a statement in which the model's arrival rate appears. Each queue is sped up to that rate."""
    own = dict(own_examples(s))

    def holds(t: QueueExample) -> bool:
        values = own.get(t) or sample_values(s.model, 2, sympy.Integer(3))
        speed = complex(t.chain.gaps.mean / s.model.gap_law.mean.xreplace(values))
        claim = on_sides(substituted(statement, values), _in_numbers)
        return t.holds(claim, {s.of["x"]: numbered(speed * t.x)})

    return checks.on_examples(examples(s), holds, "against the chain at arrivals")


def _branch(y: Expr) -> Expr:
    """Return the rate of decay of an Erlang server with stages of rate 1, when w = y**k."""
    return sympy.expand(-cyclic_branch(Erlang(2, 1).renewal(-1), y).eigenvalue)


def _lambert_step(s: Statements, law: Erlang) -> Step:
    y, sigma, c = s.letters.symbol("y"), s.letters.symbol("sigma"), s.model.servers
    theta = _branch(y)
    x = law.rate * sympy.expand(c * theta.subs(y, sigma * y / c))  # the mean branch, since they are linear
    root = lambert.root(y, sympy.S.One, -s.model.gap_law.mean * x / law.k)
    omega = sympy.exp(2 * sympy.pi * sympy.I * s.b / law.k)
    lines = [
        (y, root),
        (s.w, y**law.k),
        (s.x, x),
        (sigma, sympy.Sum(s.of["i"][s.b] * omega, (s.b, 1, law.k))),
    ]

    def residuals(statement: Expr) -> Iterator[Expr]:
        root, w, x, total = (
            defined(line, letter) for line, (letter, _) in zip(statement, lines, strict=True)
        )
        # Each server decays at the rate of its branch omega_b y, which is linear in omega_b.
        decay = stage_decay(law, y)
        yield x - (c * decay.subs(y, 0) + decay.diff(y) * sigma * y)
        if not same(equation(sigma, total), equation(*lines[-1])):
            raise UnreadableError("sigma is not the sum of the servers' roots of unity")
        yield w - y**law.k
        power = -s.model.gap_law.mean * x / law.k
        yield s.arrivals.psi(x) - sympy.exp(law.k * power)
        yield lambert.residual(root, y, sympy.S.One, power)

    return Step(
        "lambert_roots",
        sympy.Tuple(*(equation(*line) for line in lines)),
        "The rates of decay of an Erlang server are linear in y times a root of unity. With constant "
        "interarrival times, Lambert's function then solves each characteristic equation; at sigma = 0 the "
        "formula means its limit.",
        f"{PAPER}, (26), for constant interarrival times",
        lambda statement: proved(
            residuals(statement), "x is a sum of branches, and y is a root of the transform at x"
        ),
    )


def steps(s: Statements) -> Iterator[Step]:
    """Yield the steps for any phase-type servers."""
    model, busy = s.model, all_busy(s.model.servers)
    roots = "An interarrival time must multiply it by w"
    if s.batch:
        roots = (
            "An interarrival time must undo what a batch does to it, and each job of the batch divides it by "
            "w"
        )
    roots += f". That gives {counted(len(s.batch or [1]), 'root')} w in the unit disc"
    if len(s.laws) > 1 or s.laws[0].phases != 1:
        roots += " for each way in which the servers can take their rates"

    def with_batches(text: str) -> str:
        return f" {text}" if s.batch else ""

    on_the_chain = partial(_against_the_chain, s)

    yield Step(
        "characteristic_equation",
        s.arrivals.explained(*s.characteristic()),
        f"With {busy}, mark each departure with w. A server then has one rate of decay for each pole of its "
        f"transform, and a product form decays at the sum of the rates that the servers take. {roots}.",
        f"{PAPER}, (8), (21) and (22), with any transform{with_batches('and with batches')}",
        lambda statement: _give_the_roots(s, statement),
    )
    (law, _), *others = model.phase_groups
    if isinstance(model.arrival, Deterministic) and isinstance(law, Erlang) and not others and not s.batch:
        yield _lambert_step(s, law)
    yield Step(
        "product_forms",
        sympy.Tuple(*s.saturated()),
        f"With {busy} and n >= 0 jobs waiting, what an arrival finds is a sum of product forms. The second "
        "equation says that each keeps its shape between arrivals.",
        f"{PAPER}, (20) and (27)",
        on_the_chain,
        rests_on=("characteristic_equation",),
    )
    yield Step(
        "boundary",
        sympy.Tuple(*s.boundary()),
        "Each product form extends to the states with an idle server. What an arrival finds there, and the "
        "weights, then solve these equations with a total mass of 1. Where an extension has a pole, that "
        "cancels in the probabilities." + with_batches("The last equation holds for 0 <= n < H."),
        f"derived here; {PAPER} conjectures separability for G/R/s",
        on_the_chain,
        rests_on=("product_forms",),
    )
    yield Step(
        "wait",
        sympy.Tuple(*s.wait()),
        f"A job waits longer than t if those that it found keep {busy} for that long. Without arrivals, "
        "each product form decays at its own rate."
        + with_batches("An arbitrary job also waits for those ahead of it in its batch."),
        "derived here, from the product forms",
        on_the_chain,
        rests_on=("product_forms",),
    )
    yield Step(
        "number_over_time",
        s.over_time(),
        "Integrate the decay of each product form over an interarrival time, for any n >= 0.",
        "derived here, from the product forms",
        lambda statement: _holds_over_time(s, statement),
        rests_on=("product_forms",),
    )
