"""The quantities of a solution by name, such as ``wait.sf(2)``, and the claims that are made of them."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import sympy

from derive.errors import InputError, UnsupportedError, suggestion
from derive.record import to_text
from derive.text.bounded import substitute
from derive.text.derivatives import derivative
from derive.text.expressions import Reader
from derive.text.tokens import RELATIONS, STRING, brief, cleaned, comma_hint
from derive.values import Expr, exact

SCALARS = ("load", "prob_empty", "prob_wait", "mean_wait", "mean_sojourn", "mean_queue", "mean_number")
LOSSES = ("prob_loss", "throughput")
"""Every queue has these measures too, but only a finite room has them in its summary."""

_MOMENTS: dict[str, tuple[str, ...]] = {"mean": (), "var": (), "std": (), "moment": ("order",), "ppf": ("q",)}
_TIME = {"sf": ("t",), "cdf": ("t",), "pdf": ("t",), **_MOMENTS, "transform": ("s",), "decay_rate": ()}
_COUNT = {"sf": ("n",), "cdf": ("n",), "pmf": ("n",), **_MOMENTS, "pgf": ("z",), "decay_rate": ()}
_LAWS = {
    **dict.fromkeys(("wait", "first_wait", "sojourn", "first_passage"), _TIME),
    **dict.fromkeys(("number", "number_at_arrival", "number_at_departure"), _COUNT),
    **dict.fromkeys(("level", "busy_period.served"), _COUNT),
}
PARAMETERS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(SCALARS + LOSSES, ()),
    **{f"{law}.{method}": names for law, methods in _LAWS.items() for method, names in methods.items()},
    "probability": ("state",),
    "mean": ("expression",),
    "prob": ("condition",),
    **{f"law.{method}": ("variable", *names) for method, names in _COUNT.items()},
    "two_moment_sf": ("t",),
    "busy_period.mean": (),
    "busy_period.decay_rate": (),
    "busy_period.transform": ("theta", "u"),
}
"""Each quantity's path from a ``Solution``, with the names of its arguments."""

RESERVED = PARAMETERS.keys() - {"mean", "prob"}
"""The paths that cannot name a symbol. The other two are quantities only where they are called."""

IN_VARIABLES = ("expression", "condition", "variable")
"""The arguments that are text in the variables of a ``Process``. Only the model can read them."""

_USUAL_NAMES = {
    "mean_wait": "wq w_q ewq waiting_time mean_waiting_time mean_delay delay asa",
    "mean_sojourn": "sojourn_time response_time mean_response_time mean_response et",
    "mean_wait for the time in the queue, or mean_sojourn for the time in the system": "w ew ws",
    "mean_queue": "lq l_q elq nq",
    "mean_number": "l el en ls",
    "mean_queue for the jobs that wait, or mean_number for all jobs": "queue_length mean_queue_length",
    "prob_empty": "p0 p_0 pi0 pi_0",
    "prob_wait": "pw p_wait pwait erlang_c prob_delay",
    "prob_loss": "pb p_block blocking blocking_probability prob_block erlang_b",
    "load": "utilization utilisation",
}
_USUAL_METHODS = {
    "ppf(q), for a probability q": "quantile percentile",
    "ppf(0.5)": "median",
    "sf(x)": "tail ccdf survival",
    "var()": "variance",
    "std()": "sd stdev",
    "transform(s)": "lst laplace",
}


def usual_method(law: str, name: str) -> str:
    """Return a sentence with the method of a distribution that others call ``name``, or nothing."""
    found = (ours for ours, theirs in _USUAL_METHODS.items() if name.lower() in theirs.split())
    return next((f" Write {law}.{x}." for x in found if x.partition("(")[0] in _LAWS.get(law, ())), "")


def usual_name(name: str) -> str:
    """Return a sentence with the name here of a quantity that the literature calls ``name``, or nothing."""
    if tail := re.fullmatch(r"Pr?[(\[]\s*(W_?q?|T|N|L)\s*>\s*([\w.]{1,20})\s*[)\]]", name):
        law = "wait" if tail[1][0] == "W" else "sojourn" if tail[1] == "T" else "number"
        other = f" for the time in the queue, or sojourn.sf({tail[2]}) for the time in the system"
        return f" Write {law}.sf({tail[2]}){other if tail[1] == 'W' else ''}."
    if method := usual_method(*name.rpartition(".")[::2]):
        return method
    key = re.sub(r"[\[\]()]", "", name[:40]).lower().replace(" ", "_")
    return next((f" Write {ours}." for ours, theirs in _USUAL_NAMES.items() if key in theirs.split()), "")


_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")


def _with_values(text: str, table: dict[str, Expr]) -> str:
    return _NAME.sub(lambda name: f"({to_text(table[name[0]])})" if name[0] in table else name[0], text)


def _is_plain(path: str) -> bool:
    """Say whether a quantity is an attribute, which is written without brackets."""
    return path in SCALARS + LOSSES or path.endswith("decay_rate")


@dataclass(frozen=True)
class Quantity:
    """A ``path`` such as ``wait.sf``, and its ``arguments``: expressions, or nested tuples for a state.

    In a claim about several models, ``owner`` names the further model that it belongs to: b in ``b.load``.
    In a claim, the text of ``mean`` or ``prob`` is followed by a pair (name, value) for each count in it.
    """

    path: str
    arguments: tuple[Any, ...] = ()
    owner: str = ""

    @property
    def text(self) -> str | None:
        """The text in ``mean(...)``, ``prob(...)`` or ``law(...)``, which is the first argument."""
        roles = PARAMETERS.get(self.path)
        if not (self.arguments and roles and roles[0] in IN_VARIABLES):
            return None
        counts = {name: x for name, x in self.arguments[len(roles) :] if str(x) != name}
        return _with_values(str(self.arguments[0]), counts)

    @property
    def roles(self) -> tuple[str, ...]:
        """The name of each argument."""
        names = PARAMETERS[self.path]
        counts = [x for x in self.arguments[1:] if isinstance(x, tuple) and self.path in ("mean", "prob")]
        return names + ("n",) * len(counts)

    @property
    def names(self) -> set[str]:
        """The names of the ``symbols``, and those in the ``text``, which may be variables too."""
        return {str(symbol.name) for symbol in self.symbols} | set(_NAME.findall(self.text or ""))

    def __str__(self) -> str:
        if self.owner:
            return f"{self.owner}.{replace(self, owner='')}"
        if self.text is not None:
            name, _, method = self.path.partition(".")
            rest = "" if _is_plain(self.path) else f"({', '.join(map(_text, self.arguments[1:]))})"
            return f"{name}({self.text}).{method}{rest}" if method else f"{name}({self.text})"
        return self.path if _is_plain(self.path) else f"{self.path}({', '.join(map(_text, self.arguments))})"

    @property
    def symbols(self) -> set[Expr]:
        """The symbols in the arguments."""
        return set(sympy.Tuple(*map(_as_sympy, self.arguments)).free_symbols)

    def subs(self, table: dict[Expr, Expr]) -> Quantity:
        """Return this quantity with values for symbols in its arguments."""
        arguments = _mapped(self.arguments, lambda value: substitute(value, table))
        if self.text is not None and self.path in ("mean", "prob"):
            arguments = (_with_values(self.text, {str(symbol.name): x for symbol, x in table.items()}),)
        return replace(self, arguments=arguments)

    def of(self, solution: Any) -> Any:
        """Return the value of this quantity in a solution."""
        found, parts, arguments = solution, self.path.split("."), self.arguments
        if self.text is not None and not hasattr(type(solution), parts[0]):
            raise UnsupportedError(
                f"{self} is for a Process, which has variables: this model does not have it"
            )
        if parts[0] == "law":
            found, parts, arguments = solution.law(self.text), parts[1:], arguments[1:]
        elif self.text is not None:
            arguments = (self.text,)
        for part in parts:
            if not hasattr(type(found), part) and not hasattr(found, part):
                raise UnsupportedError(f"this model does not have {self.path}")
            found = getattr(found, part)
        if _is_plain(self.path):
            return found
        return found(*_mapped(arguments, lambda value: int(value) if value.is_Integer else value))

    def as_expr(self) -> Expr:
        """Return a real symbol, or an undefined function of the arguments, that is named by the path."""
        name = f"{self.owner}.{self.path}" if self.owner else self.path
        if not self.arguments:
            return sympy.Symbol(name, real=True)
        return sympy.Function(name, real=True)(*map(_as_sympy, self.arguments))


def _mapped(value: Any, change: Callable[[Expr], Any]) -> Any:
    if isinstance(value, tuple | list):
        return tuple(_mapped(entry, change) for entry in value)
    return change(value) if isinstance(value, sympy.Expr) else value


def _as_sympy(value: Any) -> Expr:
    if isinstance(value, tuple):
        return sympy.Tuple(*map(_as_sympy, value))
    return sympy.core.symbol.Str(value) if isinstance(value, str) else value


def _text(value: object) -> str:
    """Write an argument as it is usually typed: 99/100 as 0.99."""
    if isinstance(value, tuple):
        return f"({_text(value[0])},)" if len(value) == 1 else f"({', '.join(map(_text, value))})"
    if isinstance(value, sympy.Rational) and value.q > 1 and abs(value) < 1e15:
        short = repr(float(value))
        if exact(float(value)) == value:
            return short
    return repr(value)


def _quantity(path: str, arguments: list[Any], options: dict[str, Any]) -> Quantity:
    names = PARAMETERS[path]
    if path == "busy_period.transform" and len(arguments) < 2:
        options = {"u": sympy.S.One, **options}
    if names and names[0] in IN_VARIABLES:
        rest = arguments[1:] + [options[name] for name in names[len(arguments) :] if name in options]
        fits = len(rest) == len(names) - 1 == len(arguments) + len(options) - 1
        if not (fits and isinstance(arguments[0], str) and all(isinstance(x, sympy.Expr) for x in rest)):
            raise InputError(
                f"{path} is written as {Quantity(path, (names[0], *map(sympy.Symbol, names[1:])))}"
            )
        return Quantity(path, (" ".join(arguments[0].split()), *rest))
    if set(options) != set(names[len(arguments) :]) or len(arguments) > len(names):
        example = "probability((1, 2))" if path == "probability" else f"{path}({', '.join(names)})"
        raise InputError(f"{path} is written as {path if _is_plain(path) else example}")
    given = (*arguments, *(options[name] for name in names[len(arguments) :]))
    if path != "probability" and not all(isinstance(value, sympy.Expr) for value in given):
        raise InputError(f"{path} takes one number or expression for {' and '.join(names)}")
    return Quantity(path, _nested(given))


def _nested(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return tuple(map(_nested, value))
    if value is None or isinstance(value, bool | dict | Quantity):
        raise InputError("a state is written with numbers, names in quotes and brackets, as in (1, 2)")
    return value if isinstance(value, str) else exact(value)


def _quoted(text: str) -> str:
    """Write ``prob(n > 1)`` as ``prob('n > 1')``, and ``law(n).sf(2)`` as ``law.sf('n', 2)``."""
    text, place = cleaned(text), 0
    opening, brackets = re.compile(rf"{STRING}|\b(mean|prob|law)\s*\("), re.compile(rf"{STRING}|[()]")
    while found := opening.search(text, place):
        place, depth = found.end(), 1
        for bracket in brackets.finditer(text, place) if found[1] else ():
            if not (depth := depth + (bracket[0] == "(") - (bracket[0] == ")")):
                break
        if depth and found[1]:
            break  # the reader names the bracket that is never closed
        if depth or not (inner := text[place : bracket.start()].strip()):
            continue
        inner = inner if re.fullmatch(STRING, inner) else repr(inner)
        call, end = f"{found[1]}({inner})", bracket.end()
        if found[1] == "law":
            if not (method := re.compile(r"\s*\.\s*(\w+)(\s*\()?").match(text, end)):
                raise InputError(
                    f"law({inner[1:-1]}) is a distribution: ask for one of its methods, {', '.join(_COUNT)}"
                )
            call, end = f"law.{method[1]}({inner}{', ' if method[2] else ')'}", method.end()
        text, place = text[: found.start()] + call + text[end:], found.start() + len(call)
    return text


class _QuantityReader(Reader):
    calls = tuple(PARAMETERS)

    def __init__(self, text: str, symbols: Iterable[Expr], stand_in: Callable[[Quantity], Any]) -> None:
        super().__init__(_quoted(text), symbols, equations=True)
        self._stand_in = stand_in
        self.found: list[Quantity] = []
        self.new_symbols: list[Expr] = []

    def name(self, name: str) -> Any:
        if name not in self.symbols and (name in RESERVED or name in _LAWS):
            return self.call(name, [], {})
        value = super().name(name)
        if isinstance(value, sympy.Symbol) and name not in self.symbols:
            self.new_symbols.append(value)
        return value

    def call(self, name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
        if name in _LAWS:
            raise InputError(
                f"{name} is a distribution: ask for one of its methods, {', '.join(_LAWS[name])}"
            )
        if name not in PARAMETERS:
            if hint := usual_method(*name.rpartition(".")[::2]):
                raise InputError(f"{brief(name)} is not a quantity.{hint}")
            return super().call(name, arguments, options)
        self.found.append(_quantity(name, arguments, options))
        return self._stand_in(self.found[-1])


class _ClaimReader(_QuantityReader):
    """Also reads ``diff(mean_wait, rho)``, and ``b.mean_wait`` for each name b among ``others``."""

    calls = (*PARAMETERS, "diff")
    others: Collection[str] = ()

    def _own(self, name: str) -> tuple[str, str]:
        owner, dot, path = name.partition(".")
        if owner in self.others and not dot:
            raise InputError(f"{owner} is a model: ask for one of its quantities, as in {owner}.mean_wait")
        if path in PARAMETERS or path in _LAWS:
            if owner in self.others:
                return owner, path
            if name not in PARAMETERS and name not in _LAWS and not suggestion(owner[:40], _LAWS):
                raise InputError(
                    f"{brief(name)} is unknown. If {owner[:40]} is a further model, "
                    f"give it in others, or with --other"
                )
        return "", name

    def name(self, name: str) -> Any:
        return self.call(name, [], {}) if self._own(name)[0] else super().name(name)

    def call(self, name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
        if name == "diff":
            return derivative(arguments, options)
        owner, path = self._own(name)
        if not owner or path in _LAWS:
            return super().call(path, arguments, options)
        self.found.append(replace(_quantity(path, arguments, options), owner=owner))
        return self._stand_in(self.found[-1])


def parse_quantity(text: str | Quantity, symbols: Iterable[Expr] = ()) -> Quantity:
    """Read one quantity, such as ``mean_wait``, ``wait.sf(t)`` or ``probability((1, 2))``."""
    if isinstance(text, Quantity):
        return text
    if hint := usual_name(cleaned(text)):
        raise InputError(f"{brief(text)} is not a quantity.{hint}")
    if re.fullmatch(r"\w+([ -]\w+)+", cleaned(text)):
        raise InputError(f"{brief(text)} is not a quantity.{suggestion(text[:40], PARAMETERS)}")
    reader = _QuantityReader(text, symbols, lambda quantity: quantity)
    tree = reader.source.tree
    found = reader.value(tree) if isinstance(tree, ast.Name | ast.Call) else None
    if not isinstance(found, Quantity):
        hint = suggestion(reader.source.text[:40], PARAMETERS) if isinstance(tree, ast.Name) else ""
        examples = f" Some are {', '.join(SCALARS)}, wait.sf(t) and number.pmf(n)."
        raise InputError(f"{brief(text)} is not a quantity.{hint or examples}")
    return found


def quantities_in(text: str, symbols: Iterable[Expr]) -> tuple[Expr, list[Quantity], list[Expr]]:
    """Read an expression. Return it, its quantities, and its symbols that are not among ``symbols``."""
    reader = _ClaimReader(text, symbols, Quantity.as_expr)
    return reader.expression(reader.source.tree), reader.found, reader.new_symbols


def parse_claim(
    text: str,
    symbols: Iterable[Expr],
    stand_in: Callable[[Quantity], Expr] = Quantity.as_expr,
    others: Collection[str] = (),
) -> tuple[Expr, ...]:
    """Read a claim as unevaluated relations: one, or one for each link of a chain ``a <= b <= c``.

    ``stand_in`` gives the expression that takes a quantity's place. A name that is not among
    ``symbols`` must occur in a quantity's argument, as t does in ``wait.sf(t)``. ``others`` names the
    further models whose quantities may be used.
    """
    reader = _ClaimReader(text, symbols, stand_in)
    reader.others = others
    tree = reader.source.tree
    if not isinstance(tree, ast.Compare):
        raise InputError(
            f"a claim is one equality or inequality, such as mean_wait = rho/(1 - rho), "
            f"and {brief(text)} is not.{comma_hint(text)}"
        )
    sides = [reader.expression(side) for side in (tree.left, *tree.comparators)]
    variables = {name for quantity in reader.found for name in quantity.names}
    for name in (str(symbol.name) for symbol in reader.new_symbols if symbol.name not in variables):
        hint = " Write exp(x) for a power of e." if name in ("e", "E") else usual_name(name)
        has = f"symbols are {', '.join(reader.symbols)}" if reader.symbols else "parameters are all numbers"
        raise InputError(
            f"the name {brief(name)} is unknown: it is not a quantity, and the model's "
            f"{has}.{hint or suggestion(name[:40], [*reader.symbols, *PARAMETERS])}"
        )
    return tuple(
        sympy.Rel(left, right, RELATIONS[type(sign)], evaluate=False)
        for (left, right), sign in zip(pairwise(sides), tree.ops, strict=True)
    )
