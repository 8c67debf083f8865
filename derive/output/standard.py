"""The table of notation: the letter of each random variable, and how each quantity is written in them.

A quantity comes as ``Quantity.as_expr`` gives it, such as ``Symbol("mean_wait")``, and leaves as an
expression for display, such as E[W]. A letter is a symbol whose name is ``MARK`` and its key.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from derive.errors import ProductFormError
from derive.text.conditions import read_condition, read_expression
from derive.text.quantities import PARAMETERS
from derive.values import Expr

MARK = "~"
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")
_MOMENT = re.compile(r"E\[([SA])(?:\^([0-9]+))?\]")
"""The names that closed forms give to the moments of a service time and of an interarrival time."""


class Letter(NamedTuple):
    """A letter, then those that replace it if a page has another use for it; and what it stands for."""

    choices: str
    meaning: str = ""


LETTERS = {
    "wait": Letter("W V", "the waiting time of a job"),
    "first_wait": Letter("W_1 W_f", "the waiting time of the first job in a batch"),
    "sojourn": Letter("T R", "the sojourn time of a job"),
    "first_passage": Letter("tau", "the time until the level passes below 0 if it makes no more jumps up"),
    "number": Letter("N L", "the number of jobs in the system"),
    "queue": Letter("N_q L_q", "the number of waiting jobs"),
    "number_at_arrival": Letter("N_a L_a", "the number of jobs that an arrival finds"),
    "number_at_departure": Letter("N_d L_d", "the number of jobs that a departure leaves behind"),
    "level": Letter("X Y", "the level"),
    "busy_period": Letter("B", "the length of a busy period"),
    "busy_period.served": Letter("N_B L_B", "the number of jobs served in a busy period"),
    "service_time": Letter("S B", "a service time"),
    "interarrival_time": Letter("A U", "an interarrival time"),
    "load": Letter(r"rho \varrho", "the load"),
    "prob_loss": Letter("P_loss", "the fraction of jobs that are lost"),
    "throughput": Letter("lambda_eff", "the rate at which jobs are admitted"),
    "probability": Letter("pi p", "the probability of a state"),
    "two_moment_sf": Letter("G", "the two-moment approximation of the tail of the waiting time"),
    "pdf": Letter("f g", "the density of"),
    "ppf": Letter("F^{-1} Q", "the quantile function of"),
    "decay_rate": Letter("eta gamma", "the exponential decay rate of the tail of"),
    "E": Letter(r"E \mathbb{E}"),
    "P": Letter(r"P \mathbb{P}"),
}

PARAMETER_SYMBOLS = {"scv_a": r"c_a^2 C_a^2", "scv_s": r"c_s^2 C_s^2"}
"""The choices for those symbols of Kendall's shorthand whose names are no letters."""

SPECIAL_FUNCTIONS = {
    sympy.LambertW: "the principal branch of Lambert's function",
    sympy.gamma: "the gamma function",
    sympy.lowergamma: "the lower incomplete gamma function",
    sympy.uppergamma: "the upper incomplete gamma function",
    sympy.expint: "the generalised exponential integral",
    sympy.besseli: "the modified Bessel function of the first kind",
    sympy.hyper: "the hypergeometric series",
}


def special_functions(expr: Expr) -> list[str]:
    """Return the names, in words, of the special functions in an expression."""
    return [words for function, words in SPECIAL_FUNCTIONS.items() if expr.has(function)]


class Shown(sympy.Expr):
    """An expression that serves for display only."""

    is_commutative = True


class Mean(Shown):
    """E[X], with the arguments (the letter E, X)."""


class Chance(Shown):
    """P(event), with the arguments (the letter P, event)."""


class Of(Shown):
    """A letter with another as its subscript, and perhaps arguments: f_W(t) is (f, W, t)."""


class Operator(Shown):
    """Var(X) and the like, with the arguments (name, X)."""


class Counting(Shown):
    """j = 1, ..., n, with the arguments (j, 1, n). The last may be infinite."""

    @property
    def values(self) -> list[Expr | None]:
        """The values to show, with None for the dots."""
        _, first, last = self.args
        if last is sympy.oo:
            return [first, first + 1, None]
        return [first, last] if last - first == 1 else [first, None, last]


class Between(Shown):
    """a < x < b, with these three as its arguments."""


class Becomes(Shown):
    """n -> n + 1, with the two sides as its arguments."""


class Label(Shown):
    """A law in Kendall's notation, with the arguments (letters, subscript, superscript)."""


class Kendall(Shown):
    """A queue in Kendall's notation. The arguments are what the slashes separate."""


def letter(key: str) -> Expr:
    """Return the symbol that is printed as the letter for a key of ``LETTERS``."""
    return sympy.Symbol(MARK + key)


def mean(variable: Expr) -> Expr:
    """Return E[variable]."""
    return Mean(letter("E"), variable)


def _chance(left: Expr, sign: str, right: Expr | int) -> Expr:
    return Chance(letter("P"), sympy.Rel(left, right, sign, evaluate=False))


def _power(base: Expr, exponent: Expr) -> Expr:
    return base if exponent == 1 else sympy.Pow(base, exponent, evaluate=False)


def _discount(rate: Expr, time: Expr) -> Expr:
    return sympy.exp(-rate * time, evaluate=False)


class Measure(NamedTuple):
    """A quantity without arguments: the key of its letter, how it is written in that letter, and in words."""

    key: str
    written: Callable[[Expr], Expr]
    meaning: str


MEASURES = {
    "prob_empty": Measure("number", lambda n: _chance(n, "==", 0), "the probability of an empty system"),
    "prob_wait": Measure("wait", lambda w: _chance(w, ">", 0), "the probability of waiting"),
    "mean_wait": Measure("wait", mean, "the mean waiting time"),
    "mean_sojourn": Measure("sojourn", mean, "the mean sojourn time"),
    "mean_queue": Measure("queue", mean, "the mean number of waiting jobs"),
    "mean_number": Measure("number", mean, "the mean number of jobs in the system"),
    **{key: Measure(key, lambda x: x, LETTERS[key].meaning) for key in ("load", "prob_loss", "throughput")},
}

_METHODS: dict[str, Callable[..., Expr]] = {
    "sf": lambda x, t: _chance(x, ">", t),
    "cdf": lambda x, t: _chance(x, "<=", t),
    "pmf": lambda x, n: _chance(x, "==", n),
    "pdf": lambda x, t: Of(letter("pdf"), x, t),
    "ppf": lambda x, q: Of(letter("ppf"), x, q),
    "mean": mean,
    "var": lambda x: Operator(Str("Var"), x),
    "std": lambda x: Operator(Str("SD"), x),
    "moment": lambda x, order: mean(_power(x, order)),
    "transform": lambda x, s: mean(_discount(s, x)),
    "pgf": lambda x, z: mean(_power(z, x)),
    "decay_rate": lambda x: Of(letter("decay_rate"), x),
}


def path_of(expr: Expr) -> tuple[str, str] | None:
    """Return the further model that owns a quantity, if any, and its path; or None if it is no quantity."""
    if isinstance(expr, sympy.Symbol) and _MOMENT.fullmatch(expr.name):
        return "", str(expr.name)
    if not isinstance(expr, sympy.Symbol | AppliedUndef) or not expr.is_real:
        return None
    if expr.is_positive or expr.is_integer:  # a model's own symbol or variable may have such a name
        return None
    name = str(expr.name)
    for owner, path in (("", name), name.partition(".")[::2]):
        if path in PARAMETERS and len(PARAMETERS[path]) == len(expr.args):
            return owner, path
    return None


def _in_variables(text: Expr, read: Callable[..., Expr]) -> Expr:
    try:
        # Nothing is assumed of a variable, or SymPy would simplify Max(n, 0) to n.
        found = set(_NAME.findall(text.name)) - {"true", "false", "and", "or", "not", "pi"}
        return read(str(text.name), map(sympy.Symbol, found))
    except (ProductFormError, AttributeError):
        return text


def decimal(value: Expr) -> Expr:
    """Return an argument as it is usually written: 99/100 as 0.99."""
    if isinstance(value, sympy.Rational) and value.q > 1 and 10**12 % value.q == 0 and abs(value) < 1000:
        return sympy.Float(value, 15)
    return value


@lru_cache(maxsize=1024)
def written(quantity: Expr) -> Expr:
    """Return a quantity in the letters of the table."""
    found = path_of(quantity)
    assert found is not None
    (owner, path), given = found, list(map(decimal, quantity.args))

    def own(variable: Expr) -> Expr:
        return Of(variable, sympy.Symbol(owner)) if owner else variable

    law, _, method = path.rpartition(".")
    if moment := _MOMENT.fullmatch(path):
        time = letter("service_time" if moment[1] == "S" else "interarrival_time")
        return mean(_power(time, sympy.Integer(moment[2] or 1)))
    if path in MEASURES:
        return MEASURES[path].written(own(letter(MEASURES[path].key)))
    if path in ("mean", "prob"):
        sign = own(letter("E" if path == "mean" else "P"))
        if path == "mean":
            return Mean(sign, _in_variables(given[0], read_expression))
        return Chance(sign, _in_variables(given[0], read_condition))
    if not law:
        arguments = given[0] if isinstance(given[0], sympy.Tuple) else given
        return Of(letter(path), sympy.Symbol(owner), *arguments)
    if path == "busy_period.transform":
        length, served = own(letter(law)), own(letter("busy_period.served"))
        factors = [] if given[1] == 1 else [_power(given[1], served)]
        return mean(sympy.Mul(*factors, _discount(given[0], length), evaluate=False))
    variable = _in_variables(given.pop(0), read_expression) if law == "law" else letter(law)
    return _METHODS[method](own(variable), *given)
