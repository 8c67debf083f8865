"""A model in words: its name, such as "the E_2/E_3/4 queue", and what each of its parameters is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Protocol

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from derive.errors import ProductFormError
from derive.laws.base import Law
from derive.laws.general import Deterministic, Empirical
from derive.laws.markovian import MMPP, MarkovianArrivals
from derive.laws.phase_type import Coxian, Erlang, Hyperexponential, PhaseLaw
from derive.laws.transform import Transform
from derive.models.law_wording import (
    LONGEST_FORMULA,
    Fact,
    balanced_moments,
    fact,
    from_one_to,
    kendall_letter,
    matrix_fact,
    mean_of,
    phase_facts,
    shortened,
)
from derive.output.notation import Sentence
from derive.output.sentences import label, listed
from derive.output.standard import Becomes, Kendall
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess, mean_batch
from derive.processes.room import RoomProcess
from derive.record import Record
from derive.text.rules import Rules
from derive.values import Expr

_NAMES = {"BreakdownQueue": "queue with breakdowns", "OnOffQueue": "queue with on-off sources"}
_ROLES = {
    "servers": "the number of servers",
    "failure_rate": "the failure rate of a server",
    "repair_rate": "the repair rate of a server",
    "rates": "the arrival rate{s} of the source{s} while on",
    "to_on": "the rate{s} of switching on",
    "to_off": "the rate{s} of switching off",
    "in_service": "the number of jobs at level 0",
    "scv": "the squared coefficient of variation",
    "low": "the lower end",
    "high": "the upper end",
}


class Described(Protocol):
    """What is read of a model. The base of all models imports this module, so it is not named here."""

    @property
    def symbols(self) -> tuple[Expr, ...]: ...
    @property
    def load(self) -> Expr: ...
    @property
    def family(self) -> str: ...
    def process(self) -> object: ...


class Wording:
    """The words for one model.

    Attributes:
        name: Its name, which starts with "the".
        facts: Its parameters, but for those that the name shows or the load and the unit of time fix.
        remarks: Sentences for what is neither, such as the rules of a ``Process``.
        ranges: Conditions on the symbols that do not follow from what they are.
        states: What the entries of a state are.
        unit: Whether the mean service time is 1.
        lossy: Whether the room is finite.
        load_role: What the load is, such as "the load per server".
    """

    def __init__(self, model: Described) -> None:
        self.model = model
        self.facts: list[Fact] = []
        self.remarks: list[Sentence] = []
        self.ranges: list[Expr] = []
        self.states: Sentence = ()
        self.unit = self.lossy = False
        self.load_role = "the load"
        self._balanced: list[str] = []
        process, rules = None, getattr(model, "rules", None)
        if not isinstance(rules, Rules):
            with suppress(ProductFormError, TypeError):  # a list of states may need a number for a symbol
                process = model.process()
        self.process = process
        if isinstance(process, QueueProcess | RoomProcess | GeneralServiceProcess):
            self.name = self._queue(process)
        elif isinstance(rules, Rules):
            self.name = self._chain(rules)
        else:
            self.name = self._by_arguments(process)
        self._join_the_fits()
        if self.load_symbol is not None:
            self.facts.insert(0, Fact(self.load_role, (self.load_symbol,)))
        said = sympy.Tuple(*(x for each in self.facts for x in each.values), *self._expressions())
        if rest := [symbol for symbol in model.symbols if not said.has(symbol)]:
            self.facts.append(
                Fact("parameters of the model" if rest[1:] else "a parameter of the model", (*rest,))
            )

    def _join_the_fits(self) -> None:
        """Say which laws have balanced means, and speak of the two laws of a queue together."""
        if self._balanced != ["the interarrival time", "the service time"]:
            self.remarks[:0] = (
                (f"The distribution of {time} has balanced means.",) for time in self._balanced
            )
            return
        first, second = (x for x in self.facts if str(x.role).startswith(_ROLES["scv"]))
        if first.values != second.values and all(map(is_name, both := first.values + second.values)):
            role = "the squared coefficients of variation of the interarrival and service times"
            self.facts[self.facts.index(first)] = Fact(role, both)
            self.facts.remove(second)
        self.remarks.insert(0, ("Both distributions have balanced means.",))

    def _expressions(self) -> Iterator[Expr]:
        return (part for remark in self.remarks for part in remark if not isinstance(part, str))

    @cached_property
    def load(self) -> Expr | None:
        """The load in its lowest terms, or None if it is unknown or too long to show."""
        with suppress(ProductFormError):
            return self._shown(self.model.load)
        return None

    @staticmethod
    def _shown(load: Expr) -> Expr | None:
        short = shortened(load)
        return short if sympy.count_ops(short) <= LONGEST_FORMULA or short.is_number else None

    @cached_property
    def load_symbol(self) -> Expr | None:
        """The symbol of the model that is its load. It is known by its name, and then tested."""
        named = [symbol for symbol in self.model.symbols if re.fullmatch("(rho|ρ)(hat)*", symbol.name)]
        return self.load if named and self.load in named else None

    def _queue(self, whole: QueueProcess | RoomProcess | GeneralServiceProcess) -> Sentence:
        process = whole.unlimited if isinstance(whole, RoomProcess) else whole
        groups: Sequence[tuple[Law, Expr]]
        batch: tuple[Expr, ...]
        if isinstance(process, GeneralServiceProcess):
            groups, batch, fastest_first = [(process.service, process.servers)], (), False
        else:
            groups, batch, fastest_first = process.services, process.batch or (), process.fastest_first
        arrival = process.arrival
        if isinstance(arrival, Law):
            speed = sympy.Add(*(count / mean_of(law) for law, count in groups))
            self.load = self._shown(mean_batch(batch) / mean_of(arrival) / speed)
        self.lossy = whole is not process
        self.states = ("A state lists the jobs, any arrival phase, and the busy servers in each phase.",)
        self.load_role = (
            f"the {'offered ' if self.lossy else ''}load{'' if process.servers == 1 else ' per server'}"
        )
        self._arrivals(arrival, batch)
        if not process.servers.is_number:
            self.facts.append(fact(_ROLES["servers"], process.servers))
        first: Expr = sympy.S.One
        for law, count in groups:
            where = f" at server {first}" if count == 1 else f" at servers {first} to {first + count - 1}"
            self._law(law, "service", where if len(groups) > 1 else "")
            first += count
        kinds = {kendall_letter(law, "G") for law, _ in groups}
        parts = [
            kendall_letter(arrival, "GI", "X" if batch[1:] else ""),
            kinds.pop() if len(kinds) == 1 else label("PH"),
            process.servers,
        ]
        if isinstance(whole, RoomProcess):
            parts.append(whole.capacity)
            if not whole.capacity.is_number and whole.capacity != process.servers:
                self.facts.append(fact("the capacity of the system", whole.capacity))
            if (whole.capacity - process.servers).free_symbols:
                self.ranges.append(sympy.Ge(whole.capacity, process.servers, evaluate=False))
        if len(groups) == 1:
            return ("the ", Kendall(*parts), " queue")
        choice = "the fastest idle server" if fastest_first else "an idle server at random"
        self.remarks.append((f"An arriving job picks {choice}.",))
        return ("the ", Kendall(*parts), " queue with unequal servers")

    def _arrivals(self, arrival: Law | MarkovianArrivals, batch: Sequence[Expr]) -> None:
        if isinstance(arrival, MMPP):
            self.facts.append(fact("the arrival rate{s} in the phase{s}", *arrival.rates))
            self.facts.append(matrix_fact("the generator of the phases", arrival.generator))
        elif isinstance(arrival, MarkovianArrivals):
            for jobs, rows in enumerate(arrival.matrices):
                brought = {0: "no job", 1: "one job"}.get(jobs, f"{jobs} jobs")
                self.facts.append(matrix_fact(f"the matrix of the transitions with {brought}", rows))
        else:
            self._law(arrival, "interarrival", " of batches" if batch[1:] else "")
        if batch[1:]:
            self.facts.append(
                Fact(f"the probabilities of the batch sizes {from_one_to(len(batch))}", tuple(batch))
            )

    def _law(self, law: Law, kind: str, where: str = "") -> None:
        """Add the parameters of the interarrival or the service time."""
        time, event = f"the {kind} time{where}", kind.removeprefix("inter")
        facts, balanced = self.facts, balanced_moments(law)
        if isinstance(law, Coxian | Hyperexponential) and balanced:
            facts.append(fact(f"{_ROLES['scv']} of {time}", balanced[1]))
            self._balanced.append(time)
            if not balanced[1].is_number:
                self.ranges.append(
                    sympy.Ge(balanced[1], sympy.S.Half if isinstance(law, Coxian) else 1, evaluate=False)
                )
        elif isinstance(law, Erlang):
            if not law.k.is_number:
                facts.append(fact(f"the number of {event} stages{where}", law.k))
        elif isinstance(law, PhaseLaw):
            facts += phase_facts(law, event, where)
            self.unit |= kind == "service" and not where and not law.symbols and law.mean == 1
            return
        elif isinstance(law, Transform):
            facts.append(fact(f"the Laplace-Stieltjes transform of {time}", law.expr))
        elif isinstance(law, Empirical):
            self.remarks.append((f"The {kind} time{where} is drawn from {len(law.samples):,} samples.",))
        elif not isinstance(law, Deterministic):
            name = type(law).__name__
            self.remarks.append(
                (
                    f"The distribution of {time} is ",
                    Str(name if name in ("Weibull", "Lomax") else name.lower()),
                    ".",
                )
            )
            given = (
                (key, x) for key, x in law._arguments.items() if key != "mean" and isinstance(x, sympy.Expr)
            )
            facts += (Fact((Str(_role(key)), f" of {time}"), (value,)) for key, value in given)
        mean = mean_of(law)
        if kind == "service" and mean == 1 and not where:
            self.unit = True
        elif kind != "service" and self.load_symbol is not None and mean.has(self.load_symbol):
            return
        elif (
            isinstance(law, Erlang)
            and law.k != 1
            and not (mean.is_Symbol or mean.is_number or (1 / mean).is_Symbol)
        ):
            facts.append(fact(f"the rate of each {event} stage{where}", law.rate))
        elif mean.is_Symbol or (
            kind == "service" and mean.is_number and kendall_letter(law, "G") != label("M")
        ):
            facts.append(fact(f"the mean {kind} time{where}", mean))
        else:
            facts.append(fact(f"the {event} rate{where}", shortened(1 / mean)))

    def _chain(self, rules: Rules) -> Sentence:
        ranges: Iterator[Sentence] = (
            (v.symbol, " from ", v.low, " upwards")
            if v.high is None
            else (v.symbol, " from ", v.low, " to ", v.high)
            for v in rules.variables
        )
        self.remarks.append(
            ("Its state is given by the whole number", "s " if rules.state[1:] else " ", *listed(ranges), ".")
        )
        moves: list[str | Expr] = []
        for rule in rules.rules:
            changes = (
                listed(Becomes(variable, value) for variable, value in rule.updates)
                if rule.updates
                else ("nothing changes",)
            )
            both = rule.condition.args if isinstance(rule.condition, sympy.And) else (rule.condition,)
            moves += [
                *changes,
                " at rate ",
                rule.rate,
                *(() if rule.condition is sympy.true else (" if ", *listed(both))),
                "; ",
            ]
        self.remarks.append(("Its transitions are ", *moves[:-1], "."))
        return ("the Markov chain",)

    def _by_arguments(self, process: object) -> Sentence:
        """Describe any other model by the names of its arguments."""
        arguments = dict(getattr(self.model, "_arguments", {}))
        if isinstance(arrival := arguments.get("arrival"), Law | MarkovianArrivals):
            self._arrivals(arrival, arguments.pop("batch", None) or ())
        if isinstance(service := arguments.get("service"), Law):
            self._law(service, "service")
        if arguments.get("servers") == 1:
            del arguments["servers"]
            count = "single-server "
        else:
            count = ""
        for key, value in arguments.items():
            values = value if isinstance(value, tuple) else (value,)
            if values and all(isinstance(x, sympy.Expr) for x in values):
                role = _role(key).format(s="s" if values[1:] else "") if key in _ROLES else _role(key)
                self.facts.append(Fact((Str(role),), values))
            elif key == "components":
                self.remarks += (_component(place, part) for place, part in enumerate(values, 1))
        if isinstance(process, QuadrantWalk):
            routing = f"shortest expected delay routing{' and jockeying' if process.jockeying else ''}"
            self.states = ("In state (m, n), the shorter queue has m stages of work and the longer m + n.",)
            servers = "exponential" if process.phases == 1 else label("E", process.phases)
            return ("the system of two ", servers, f" servers with Poisson arrivals and {routing}")
        kind = type(self.model).__name__
        return (f"the {count}", Str(_NAMES.get(kind) or re.sub("(?<=.)(?=[A-Z][a-z])", " ", kind).lower()))


def _role(key: str) -> str:
    return _ROLES.get(key) or f"the {key.replace('_', ' ')}"


def _component(place: int, part: Record) -> Sentence:
    """Describe a component of a ``StructuredProcess``."""
    given = part._arguments
    copies = () if given["count"] == 1 else (", of which there are ", given["count"], " copies,")
    if given["functions"]:
        functions = listed(map(sympy.Symbol, given["functions"]))
        return (
            f"Component {place}",
            *copies,
            " has the generating functions ",
            *functions,
            ", and jumps up by at most ",
            given["reach"],
            ".",
        )
    moves = (
        (f"from state {source} to state {target} at rate ", rate, f" with a jump of {jump}" if jump else "")
        for source, target, rate, jump in given["moves"]
    )
    return (f"Component {place}", *copies, " moves ", *listed(moves), ".")


def is_name(value: Expr) -> bool:
    """Say whether a value is a symbol or an undefined function of one, which a sentence can define."""
    return bool(value.is_Symbol) or (isinstance(value, AppliedUndef) and all(x.is_Symbol for x in value.args))
