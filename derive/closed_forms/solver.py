"""The methods that solve the boundary equations of a level process, and the choice between them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.definitions import Block, Names, Weights, needed, statements_of
from derive.closed_forms.equilibrium import Equilibrium, Markov
from derive.closed_forms.evaluation import Values, enclosures, named_values, number, precision
from derive.closed_forms.exponential import GeneralGaps, PoissonArrivals, has_like_exponential_servers
from derive.closed_forms.factors import Factor, factors, is_algebraic, samples_at
from derive.closed_forms.field import BUDGET, Field
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.measures import WAITS, Measures
from derive.closed_forms.mixtures import Mixtures
from derive.closed_forms.named import Named, Vandermonde
from derive.closed_forms.region import Region
from derive.closed_forms.renewal import GeneralArrivals, PhaseArrivals, SingleServer
from derive.closed_forms.repeated import with_repeated_roots
from derive.closed_forms.root_classes import Coincidence, RootClass
from derive.closed_forms.separation import root_classes, single_server
from derive.closed_forms.symmetric import Explicit
from derive.closed_forms.tidy import Tidier, check_size, size
from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.methods import lindley
from derive.models.base import Model
from derive.processes.levels import LevelProcess
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import QueueProcess, is_poisson
from derive.text.quantities import Quantity
from derive.values import Expr

_LONGEST, _LONGEST_IN_ROOTS = 4000, 300
"""An explicit formula that is larger than this (without named roots, and with them) is not used."""

_MOST_NAMED, _MOST_PHASES = 2, 40
_MOST_CHECKED, _MOST_SAMPLES, _HIGHEST_CUMULANT = 80, 200, 8


class _OneServer(Mixtures):
    """One server, where the moments of the wait are symmetric functions of the roots, without weights."""

    process: QueueProcess

    def moment(self, law: str, order: int) -> Expr:
        if law not in WAITS or not isinstance(self.solution, Vandermonde):
            return super().moment(law, order)
        if is_poisson(self.process.arrival):
            return self._with_poisson_arrivals(order)
        if order > _HIGHEST_CUMULANT:
            raise TooLargeError(
                f"in named roots, moments go up to order {_HIGHEST_CUMULANT}; solve goes further"
            )
        cumulants = [self.solution.cumulant(k) for k in range(1, order + 1)]
        return sympy.Add(*(sympy.bell(order, k, cumulants[: order - k + 1]) for k in range(1, order + 1)))

    def _with_poisson_arrivals(self, order: int) -> Expr:
        """Lindley's equation then leaves no root in the transform, so the stages may stay a symbol."""
        law, rate, spare = self.process.services[0][0], self.process.arrival_rate, 1 - self.process.load
        series = [law.moment(n) / sympy.factorial(n) * rate / spare for n in range(2, order + 2)]
        return (
            sympy.factorial(order)
            * lindley.quotient_series([sympy.S.Zero] * order, [-x for x in series])[order]
        )

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        if is_poisson(self.process.arrival) and t == 0 and not density and law in WAITS:
            return self.process.load  # arrivals see the time average
        return super().time(law, t, density)


class _OneServerInProducts(_OneServer):
    """The transform of the wait, and its limit, as products over the roots."""

    solution: Vandermonde

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        if t == 0 and not density and law in WAITS and not is_poisson(self.process.arrival):
            return 1 - self.solution.transform(sympy.oo)
        return super().time(law, t, density)

    def transform(self, law: str, s: Expr) -> Expr:
        return self.solution.transform(s) if law in WAITS else super().transform(law, s)


class Solver:
    """The methods that find one quantity of one model, from which ``simplest`` chooses.

    With ``for_reading`` they name more: the roots of quadratics, Erlang's C, and an equation that recurs.
    """

    def __init__(self, model: Model, quantity: Quantity, *, for_reading: bool = False) -> None:
        self.for_reading = for_reading
        process = model.process()
        assert isinstance(process, LevelProcess)
        self.model, self.quantity = model, quantity
        self.process = process if quantity.path == "probability" else process.simplified()
        """The process, without the states that make no difference to the quantity."""
        self.names = Names({*model.symbols, *quantity.symbols})
        self.variables = quantity.symbols - set(model.symbols)
        self.field = Field()
        self.queue = (
            self.process if isinstance(self.process, QueueProcess) and self.process.renewal_arrivals else None
        )
        """The process, if it is a queue whose jobs arrive one at a time."""

    @cached_property
    def samples(self) -> list[Values]:
        """Values of the symbols at a few stable points."""
        return samples_at(self._points)

    @cached_property
    def _points(self) -> list[dict[Expr, Expr]]:
        return [] if self.model.load.has(AppliedUndef, sympy.Subs) else list(Region(self.model).points())

    def equilibrium(self, start: int = 0) -> Equilibrium:
        """Return the boundary equations, with the product forms from a given level on."""
        if self.queue is None:
            return (GeneralArrivals if self.process.gaps else Markov)(self.process, self.names, start)
        if self.queue.servers == 1 and not start:
            return SingleServer(self.queue, self.names)
        arrival, exponential = self.queue.arrival, all(law.phases == 1 for law, _ in self.queue.services)
        # With exponential servers, the chain embedded at arrivals is smaller than that with arrival phases.
        few = (
            self.queue.servers < 30 and len(self.queue.services) == 1 and self.quantity.path != "probability"
        )
        if not isinstance(arrival, PhaseLaw) or (arrival.phases > 2 and exponential and few and not start):
            return GeneralArrivals(self.queue, self.names)
        return PhaseArrivals(self.queue, self.names, start)

    def form(self, expr: Expr, blocks: list[Block]) -> ClosedForm:
        """Return an expression as the closed form of the quantity."""
        return ClosedForm(self.model, self.quantity, expr, tuple(blocks)).pruned()

    def _tidy(self, expr: Expr) -> Expr:
        return Tidier(Field(adjoins=True), self.samples)(expr, self.variables)

    def _tidied(self, measures: Measures) -> Expr:
        expr = measures.of(self.quantity)
        check_size(expr, 10 * _LONGEST)
        return expr if expr.has(sympy.Indexed) else self._tidy(expr)

    def simplest(self) -> ClosedForm:
        """Return the formula without named roots if there is one, and else the shorter one with them."""
        queue, orders = self.queue, self.process.orders
        if len(getattr(self.process.gaps, "samples", ())) > _MOST_SAMPLES:
            raise TooLargeError(
                f"a closed form takes {_MOST_SAMPLES} samples at most: fit a distribution to them, or use "
                f"solve"
            )
        named = self.in_roots() if queue and queue.servers == 1 else None
        if named and (orders or not named.definitions):
            return named
        with suppress(TooLargeError, ZeroDivisionError):
            if not orders and (form := self.explicit()):
                return form
        if queue and not named and has_like_exponential_servers(queue):
            if not orders and not is_poisson(queue.arrival):
                with suppress(TooLargeError):
                    return self._checked_at_a_sample(self.in_roots())
            return self.exponential_servers()
        if orders:
            raise UnsupportedError(
                f"a closed form needs a number for {', '.join(sorted(map(str, orders)))}, since the "
                f"number of roots and of boundary equations depends on it; derivation keeps it as a symbol"
            )
        return named or self._checked_at_a_sample(self.in_roots())

    def exponential_servers(self) -> ClosedForm:
        """Return the formula of Erlang or of Takács, in sums over the servers."""
        assert self.queue is not None
        measures: PoissonArrivals | GeneralGaps
        if is_poisson(self.queue.arrival):
            measures = PoissonArrivals(self.queue, self.names, self._tidy, named=self.for_reading)
        else:
            measures = GeneralGaps(self.queue, self.names)
        expr = measures.of(self.quantity)
        if self.for_reading and not self.variables and not expr.has(sympy.Sum):
            erlang = self.names.symbol("C")
            ways = [self._tidy(expr), expr]
            if expr.is_polynomial(erlang) and not expr.has(sympy.Indexed):
                terms = sympy.Poly(expr, erlang, domain=sympy.EX).terms()
                ways.append(sympy.Add(*(self._tidy(c) * erlang**k for (k,), c in terms)))
            expr = min(ways, key=size)
        return self.form(expr, measures.blocks)

    @cached_property
    def _split(self) -> tuple[Equilibrium, list[tuple[RootClass, list[Factor] | None]]]:
        """The boundary equations, and each class of roots with its factors if it is algebraic.

        A root at 0 is no product form. It adds terms on the first levels only, so the product forms then
        start at a higher level.
        """
        equilibrium, split = self.equilibrium(), []
        for root_class in root_classes(equilibrium):
            found = None
            if self.samples and is_algebraic(root_class):
                try:
                    found = factors(root_class, self.field, self.samples)
                except TooLargeError:
                    if self.queue is None:  # for other processes, only the factors tell how many roots are 0
                        raise
            if found is not None and self.queue is None:
                function = sympy.Mul(*(factor.polynomial(root_class.variable) for factor in found))
                root_class = replace(
                    root_class, count=sum(f.inside for f in found), function=function, principal=False
                )
                if size(function) < sum(map(size, root_class.folded or [root_class.equation])) / 2:
                    root_class = replace(
                        root_class, equation=sympy.Eq(function, 0, evaluate=False), folded=()
                    )
            if root_class.count:
                split.append((root_class, found))
        missing = int(
            equilibrium.level_process.width * equilibrium.level_process.reach
            - sum(root_class.count for root_class, _ in split)
        )
        # Where arrivals go on in the boundary as they do above it, the term of one root 0 lies there.
        in_boundary = isinstance(self.process, ModulatedProcess) and self.process.reach == missing == 1
        start = 0 if in_boundary else missing
        return self.equilibrium(start) if start else equilibrium, split

    def explicit(self) -> ClosedForm | None:
        """Return the formula without named weights, or None if it is out of reach or too long."""
        equilibrium, split = self._split
        solved = 1 if self.for_reading else 2  # the highest degree whose roots are written out
        named = sum(
            root_class.count
            if found is None
            else sum(f.inside for f in found if f.inside < f.degree > solved)
            for root_class, found in split
        )
        width = equilibrium.level_process.width * equilibrium.level_process.reach
        # The algebra knows no relation for a named root, so it cannot show that redundant equations agree.
        square = sum(root_class.count for root_class, _ in split) == width
        single = isinstance(equilibrium, SingleServer)
        if named and (named > _MOST_NAMED or not square or (single and width > 1)):
            return None
        if any(
            root_class.vector is None or sympy.Tuple(*root_class.vector).has(sympy.I)
            for root_class, _ in split
        ):
            return None
        if named:
            self.field.charge(BUDGET * 2 // 3)
        solution = Explicit(equilibrium, split, self.field, self.samples, radicals=not self.for_reading)
        measures = (_OneServer if single else Mixtures)(equilibrium, solution)
        expr = measures.of(self.quantity)
        self.field.charge(-BUDGET // 2)
        bound = {self.names.symbol(name, integer=True) for name in "jl"}
        expr = solution.tidy(expr, self.variables | bound)
        if any(atom.is_Pow for place, atom in self.field.atoms.items() if place >= len(self.field.relations)):
            expr = self._tidy(expr) if size(expr) <= _LONGEST else expr  # the parameters have square roots
        form = self.form(expr, solution.blocks + measures.blocks)
        if single and form.roots and width > 1:
            return None
        longest = _LONGEST_IN_ROOTS if form.roots and not self.for_reading else _LONGEST
        return form if size(form.expr) <= longest else None

    def confluent(self) -> ClosedForm:
        """Return the formula where roots coincide, so that their powers are multiplied by polynomials."""
        return self.form(*with_repeated_roots(self.process, self.quantity, self.names, self._points))

    def named(self) -> Named:
        """Return the solution in named roots and weights."""
        if self.queue and self.queue.servers == 1:
            return Vandermonde(self.equilibrium(), [self._single_root_class(self.queue)])
        equilibrium, split = self._split
        return Named(equilibrium, [root_class for root_class, _ in split], summarised=self.for_reading)

    def _single_root_class(self, queue: QueueProcess) -> RootClass:
        law = queue.services[0][0]
        if not isinstance(law, Erlang) and law.phases.is_Integer and law.phases > _MOST_PHASES:
            raise TooLargeError(
                f"a closed form takes a service distribution with at most {_MOST_PHASES} phases, unless it "
                f"is Erlang"
            )
        return single_server(queue, self.names, with_vector=self.quantity.path == "probability")

    def in_roots(self) -> ClosedForm:
        """Return the formula in named roots and weights."""
        solution = self.named()
        one_server = _OneServerInProducts if self.for_reading else _OneServer
        measures = (one_server if isinstance(solution, Vandermonde) else Mixtures)(
            solution.equilibrium, solution
        )
        expr, blocks = self._tidied(measures), solution.blocks
        if measures.rates and not measures.blocks and self._rates_coincide(measures.rates, solution, blocks):
            measures.rates_may_coincide = True
            expr = self._tidied(measures)
        return self.form(expr, blocks + measures.blocks)

    def _rates_coincide(self, rates: list[Expr], solution: Named, blocks: list[Block]) -> bool:
        """Say whether a product form decays at one of these rates, at a sample point."""
        x = self.names.base("x")
        blocks = list(needed(x[solution.j], blocks))
        if self.process.orders or statements_of(blocks).has(sympy.Integral):
            return False
        with mpmath.workdps(30), suppress(ArithmeticError, UnsupportedError, IndexError):
            known = named_values(blocks, self._points[0])
            decays = [value for name, value in known.items() if name.is_Indexed and name.base == x]
            return any(abs(decay / number(rate, known) - 1) < 1e-20 for rate in rates for decay in decays)
        return False

    def _checked_at_a_sample(self, form: ClosedForm) -> ClosedForm:
        """Refuse a formula whose equations for the weights seem singular at a sample point."""
        systems = [block for block in form.definitions if isinstance(block, Weights) and block.over is None]
        equations = sympy.Tuple(*(block.equation for block in form.roots))
        # The product forms of like Erlang servers are independent (Adan et al. 1992, Lemma 6).
        known = self.queue and [isinstance(law, Erlang) for law, _ in self.queue.services] == [True]
        if (
            known
            or not systems
            or len(systems[-1].unknowns) > _MOST_CHECKED
            or equations.has(sympy.Integral, AppliedUndef)
        ):
            return form
        for bits in (200, 800):
            with precision(bits), suppress(ArithmeticError):
                balls = enclosures(form.definitions, self._points[0])
                weights = [balls[name] for name in systems[-1].unknowns]
                largest = max(weight.abs_lower() for weight in weights)
                if all(weight.rad() < 1e-6 * largest for weight in weights):
                    return form
        raise Coincidence
