"""Section 5: the product forms of the walk with jockeying, which are the feasible starting values."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache, partial

import numpy as np
import sympy

from derive.methods.compensation import formulas, walk
from derive.methods.compensation.series import e, f, root_terms, w, zeta
from derive.methods.compensation.walk import Region, alpha, beta, gamma, lam, m, n, r, z
from derive.papers.checks import on_examples
from derive.papers.shortest_delay import horizontal
from derive.papers.shortest_delay.examples import WalkExample, examples
from derive.papers.shortest_delay.setting import Setting, remainder
from derive.papers.wording import counted
from derive.proofs import defined, equation, proved, residual, vanishes
from derive.steps import Evidence, Step
from derive.values import Expr

j = sympy.Symbol("j", integer=True)
_UNIT = sympy.Dummy("u", zero=False)
"""The number exp(i pi j/r)."""

_MOST_PHASES_CHECKED = 30


@cache
def starting_equation() -> Expr:
    """Return the polynomial in gamma: the kernel at alpha = gamma**2, beta = gamma u, u = exp(i pi j/r)."""
    kernel = formulas.kernel().subs({alpha: gamma**2, beta: gamma * _UNIT})
    in_u = sympy.expand(sympy.expand(kernel / (gamma ** (r + 1) * _UNIT)).subs(_UNIT**r, (-1) ** j))
    sigma = 2 * sympy.cos(sympy.pi * j / r)
    return sympy.powsimp(sympy.collect(in_u.coeff(_UNIT, 0), gamma**r) + sigma * in_u.coeff(_UNIT, 1))


def _wave() -> tuple[Expr, Expr, Expr]:
    """Return f_0, f_n for 0 < n < r, and f_r, in z and zeta."""
    first, between, last = (formulas.standing_wave(gap).subs(beta, zeta) for gap in (0, n, r))
    return first, between, last


def _wave_residuals(region: Region, wave: tuple[Expr, Expr, Expr], rate: Expr) -> list[Expr]:
    first, between, last = (part.subs(r, region.order) for part in wave)

    def p(m: Expr | int, gap: Expr | int) -> Expr | int:
        return (z * zeta) ** m * {0: first, region.order: last}.get(gap, between.subs(n, gap))

    imbalance = sympy.expand(region.imbalance(p) / (z * zeta) ** m)
    if region.order == r:
        return [imbalance.subs(zeta**r, z**r).subs(lam, rate)]
    units = sympy.roots(_UNIT**region.order - 1)
    return [imbalance.subs(lam, rate.subs(r, region.order)).subs(zeta, unit * z) for unit in units]


@lru_cache(maxsize=16)
def _wave_faults(wave: tuple[Expr, Expr, Expr]) -> int:
    """Return 0 if f_n (z zeta)**m balances every region with jockeying at a root of the kernel, else 1."""
    rate = walk.solved_for(lam, formulas.in_z()).subs(beta, zeta)
    regions = walk.strip(jockeying=True)
    return int(not all(vanishes(x) for region in regions for x in _wave_residuals(region, wave, rate)))


def _gives_product_forms(stated: Expr) -> Evidence:
    """At z = gamma/u and zeta = gamma u, the equation must be the one under which the waves balance."""
    in_u = {sympy.cos(sympy.pi * j / r): (_UNIT + 1 / _UNIT) / 2, (-1) ** j: _UNIT**r}
    kernel = formulas.in_z().subs({z: gamma / _UNIT, beta: gamma * _UNIT})
    return proved(
        [residual(stated).xreplace(in_u) - _UNIT**r * kernel, _wave_faults(_wave())],
        "for every r, a product form with such a gamma was put in the balance equations of n = 0, ..., r",
    )


def _waves_balance(first: Expr, between: Expr, last: Expr) -> Evidence:
    wave = defined(first, f[0]), defined(between, f[n]), defined(last, f[r])
    return proved([_wave_faults(wave), int(wave[0] == 0)], "they balance n = 0, ..., r for every r")


def roots_in_gamma(example: WalkExample) -> Iterator[tuple[complex, complex]]:
    """Yield every root gamma of the equations for j = 0, ..., r, with its exp(i pi j/r)."""
    polynomial = sympy.Poly(starting_equation().subs(r, example.order), gamma)
    for turn in range(example.order + 1):
        values = {j: turn, lam: example.rate}
        for root in np.roots([float(c.subs(values)) for c in polynomial.all_coeffs()]):
            yield complex(root), np.exp(1j * np.pi * turn / example.order)


def is_among(number: complex, others: list[complex]) -> bool:
    """Say whether a number is one of the others, but for rounding."""
    return any(abs(number - other) <= 1e-9 * abs(number) for other in others)


def _are_the_starting_values(s: Setting, value: Expr, bound: Expr) -> Evidence:
    def outcomes(example: WalkExample) -> Iterator[bool]:
        found: list[complex] = []
        for root, _ in roots_in_gamma(example):
            if example.holds(bound, {gamma: root}):
                start = example.value(defined(value, alpha), {gamma: root})
                if not is_among(start, found):
                    found.append(start)
        yield len(found) == example.order * (example.order + 1) // 2
        yield from (abs(start) < 1 and example.has_product_form(start) for start in found)

    return on_examples(
        examples(s, range(1, 6), _MOST_PHASES_CHECKED),
        outcomes,
        "their number, and that each makes the balance equations with jockeying singular",
    )


@cache
def _faults_below_r() -> int:
    """Count the regions in which a function on the states n < r has another imbalance with jockeying."""

    def differs(region: Region) -> bool:
        def p(m: Expr | int, gap: Expr | int) -> Expr | int:
            return 0 if region.holds(gap >= r) else alpha**m * f[gap]

        return not vanishes(region.imbalance(p) - region._replace(jockeying=True).imbalance(p))

    return sum(map(differs, walk.strip(jockeying=False)))


def _fold_onto_the_waves(weight: Expr, first: Expr, between: Expr) -> Evidence:
    """The term must be f_r times a unit term, plus f_n alpha**m on the states with n < r."""
    parts = w, defined(first, e[0]) - f[0], defined(between, e[n]) - f[n]
    pairs = zip(parts, horizontal.unit_values(), strict=True)
    return proved(
        [
            *(remainder(part.xreplace({w: defined(weight, w)}) - f[r] * unit) for part, unit in pairs),
            _faults_below_r(),
            horizontal.folding_faults(),
        ],
        "for every r, its imbalance is that of f_n alpha^m with jockeying",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the starting values, and the terms that they start."""
    name = "characteristic_equation" if s.walk.jockeying else "starting_equation"
    between = "" if s.order == 1 else " The second equation is for 0 < n < r."
    yield s.step(
        name,
        [equation(starting_equation(), 0)],
        "For each j = 0, ..., r, a root gamma of this equation gives a product form with jockeying.",
        "(5.17), (5.24), (5.25)",
        _gives_product_forms,
        ["jockeying_balance"],
    )
    yield s.step(
        "starting_values",
        [equation(alpha, gamma**2), abs(gamma) < 1],
        "The roots gamma in the unit disc of the equations for j = 0, ..., r give the values of alpha from "
        "which the solution starts. As gamma and -gamma give the same one, that makes "
        f"{counted(s.walk.phases * (s.walk.phases + 1) / 2, 'value')}.",
        "Lemmas 5.2, 5.3 and 5.5",
        partial(_are_the_starting_values, s),
        [name],
    )
    yield s.step(
        "standing_waves",
        [equation(f[gap], value) for gap, value in zip((0, n, r), _wave(), strict=True)],
        f"With these factors, f_n alpha^m solves the balance equations with jockeying.{between}",
        "",
        _waves_balance,
        [name],
        void_for_one_phase=[1],
    )
    if not s.walk.jockeying:
        yield s.step(
            "feasible_terms",
            root_terms(),
            "Take w alpha^m beta^(n-r) for n >= r, with the small root beta, and e_n alpha^m for n < r. "
            "This folds onto f_n alpha^m, so it needs no horizontal compensation: the starting values are "
            "feasible.",
            "Theorem 5.2, whose proof does not give the terms",
            _fold_onto_the_waves,
            ["horizontal_balance", "ratios", "standing_waves"],
            void_for_one_phase=[2],
        )
