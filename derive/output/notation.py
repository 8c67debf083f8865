"""Which symbol each thing on a page gets: the author's own, or else the first free one of the table."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from derive.errors import InputError, ProductFormError, suggestion
from derive.output import escaping, markup, names, standard
from derive.output.markup import Atom, Markup
from derive.output.standard import LETTERS, MARK, MEASURES, PARAMETER_SYMBOLS
from derive.text.quantities import PARAMETERS, parse_quantity
from derive.values import Expr

Sentence: TypeAlias = tuple[str | Expr, ...]
"""Words and expressions in turn. Letters among the words are set as mathematics; a ``Str`` stays text."""

Own: TypeAlias = Mapping[str, str] | Mapping[Expr, str]
"""An author's symbols, such as ``{"mean_wait": "W_q"}``."""


_CHOICES = {MARK + key: letter.choices for key, letter in LETTERS.items()} | PARAMETER_SYMBOLS
_LOAD, _INDICES = f"{MARK}load", ("i", "j", "k", "l")


@dataclass(frozen=True, eq=False)
class Notation:
    """The symbols of one page. The printers read it, and ``choose`` makes it."""

    symbols: Mapping[str, Markup] = field(default_factory=dict)
    """By name. A letter also stands for itself with any subscript, unless that name has an entry."""
    quantities: Mapping[Expr, Markup] = field(default_factory=dict)
    """The author's symbols for quantities with given arguments."""
    taken: frozenset[str] = frozenset()
    """The letters in use."""
    typed: bool = False
    """Whether quantities keep the names by which they are typed."""

    def symbol(self, name: str | names.Name) -> Markup | None:
        """Return the symbol for a name, or None if it is printed as it is spelt."""
        if not self.symbols:
            return None
        if isinstance(name, str):
            if names.spelt(name) in self.symbols:
                return self.symbols[names.spelt(name)]
            if name.startswith(MARK):
                return None
            name = names.read(name)
        stem = names.spelt(name.base) + name.accent
        for spelt in (f"{stem}_{name.below}", f"{stem}_{{{name.below}}}", stem + name.below):
            if name.below and spelt in self.symbols and names.read(spelt).below:
                return markup.scripted(self.symbols[spelt], name._replace(below=""))
        return markup.scripted(self.symbols[stem], name) if stem in self.symbols else None

    def written(self, expr: Expr) -> Expr | None:
        """Return a quantity in the letters of the table; or None if it is none, or has its own symbol."""
        if self.typed or not standard.path_of(expr) or self.is_own(expr):
            return None
        return standard.written(expr)

    def is_own(self, quantity: Expr) -> bool:
        """Say whether the author has a symbol for a quantity."""
        return quantity in self.quantities or str(quantity.name) in self.symbols

    def abbreviations(self, statements: Iterable[Expr]) -> Iterator[str]:
        """Return an endless supply of names that neither this page nor these statements use."""
        parts = (part for statement in statements for part in statement.atoms(sympy.Symbol, AppliedUndef))
        used = {names.read(str(part.name)).base for part in parts} | self.taken
        letter = next(
            (letter for letter in ("T", "Y", "Z", "Xi") if not {letter, f"\\{letter}"} & used), "Upsilon"
        )
        return (f"{letter}_{number}" for number in count(1))


TYPED = Notation(typed=True)
"""Every name as it is typed."""


class _Names:
    """The names on a page, in the order of their first use."""

    def __init__(self, own: Notation) -> None:
        self.own = own
        self.all: dict[str, None] = {}
        self.indexed: set[str] = set()
        self.quantities: dict[Expr, None] = {}

    def add(self, part: str | Expr | Sentence) -> None:
        if isinstance(part, str):
            self.all |= dict.fromkeys(re.findall("|".join(PARAMETER_SYMBOLS), part))
            read = (names.in_prose(found) for found in names.IN_PROSE.findall(part))
            stems = ((name.base + name.accent + name.primes, name.below) for name in read if name.base)
            self.all |= {names.spelt(f"{stem}_{{{below}}}" if below else stem): None for stem, below in stems}
            return
        if isinstance(part, sympy.Basic):
            if standard.path_of(part):
                self.quantities[part] = None
                if not (self.own.is_own(part) and part.name in MEASURES):  # a legend defines the others
                    self.add(standard.written(part))
                return
            if isinstance(part, sympy.Symbol | AppliedUndef | sympy.MatrixSymbol) and part.name:
                self.all[names.spelt(str(part.name))] = None
            elif isinstance(part, sympy.IndexedBase):
                self.indexed.add(names.spelt(str(part.name)))
            elif part is sympy.pi:
                self.all["pi"] = None
            elif isinstance(part, sympy.exp):
                self.all["e"] = None
        for inner in part if isinstance(part, tuple | sympy.MatrixBase) else getattr(part, "args", ()):
            self.add(inner)


def _authors(own: Own | None, symbols: Iterable[str]) -> Notation:
    """Read an author's symbols. A key that names nothing here is let pass if another page could have it."""
    if own is not None and not isinstance(own, Mapping):
        raise InputError(f"notation maps names to symbols, as in {{'mean_wait': 'W_q'}}, not {own!r}")
    known = [*symbols, *PARAMETER_SYMBOLS]
    by_name, by_quantity = {}, {}
    for given, text in (own or {}).items():
        name, symbol = names.spelt(str(getattr(given, "name", given))), markup.read(text)
        if name in known or (name not in LETTERS and (name in PARAMETERS or names.is_letter(name))):
            by_name[name] = symbol
        elif name in LETTERS:
            by_name[MARK + name] = symbol
        else:
            try:
                by_quantity[_plain(parse_quantity(name).as_expr())] = symbol
            except ProductFormError:
                hint = suggestion(name[:40], [*known, *PARAMETERS, *LETTERS])
                raise InputError(
                    f"notation has {name[:40]!r}, which is neither a quantity nor a symbol.{hint}"
                ) from None
    return Notation(by_name, _ByNames(by_quantity))


def _plain(quantity: Expr) -> Expr:
    """Forget the assumptions of the symbols in a quantity's arguments."""
    return (
        quantity.xreplace({s: sympy.Symbol(s.name) for s in quantity.free_symbols})
        if quantity.args
        else quantity
    )


class _ByNames(dict[Expr, Markup]):
    """Symbols for quantities, which are found whatever is assumed of their arguments."""

    def __contains__(self, quantity: object) -> bool:
        return bool(self) and super().__contains__(_plain(sympy.sympify(quantity, strict=True)))

    def __getitem__(self, quantity: Expr) -> Markup:
        return super().__getitem__(_plain(quantity))


def _candidates(choices: Iterable[Markup]) -> Iterator[Markup]:
    """Yield the choices, and then the last of them with a hat, a tilde, or ever more primes."""
    for last in choices:
        yield last
    first, *rest = last
    for accent in ("tilde", "hat"):
        yield (first._replace(body=(Atom(first.body, first.command),), command=accent), *rest)
    yield from (markup.scripted(last, names.Name("", primes="'" * n)) for n in count(1))


class _Choice:
    """Hands out the symbols of one page: to fixed names first, then the author's, and last the table's."""

    def __init__(self, author: Notation, page: _Names, given: list[str]) -> None:
        self.author, self.page, self.given = author, page, given
        self.table = dict(author.symbols)
        self.draft = Notation(self.table, author.quantities)
        self.holders: dict[str, str] = {}
        """The name that has each look."""

    def look(self, name: str) -> str:
        symbol = self.draft.symbol(name)
        return markup.look(escaping.symbol(name) if symbol is None else markup.tex(symbol))

    def rival(self, name: str, look: str, counts: Callable[[str], bool] = bool) -> str | None:
        """Return what else looks so. A letter that takes indices does with a number or an index below it."""
        for taken, other in self.holders.items():
            for short, long, holder in ((look, taken, name), (taken, look, other)):
                index = long.removeprefix(f"{short}_") if holder in self.page.indexed else long
                alike = long == short or (index != long and (index.isdigit() or index in _INDICES))
                if alike and counts(other):
                    return other
        return None

    def first_free(self, name: str, choices: Iterable[Markup]) -> None:
        for candidate in _candidates(choices):
            self.table[name] = candidate
            look = self.look(name)
            if not self.rival(name, look) and not self.rival(name, look.removesuffix("^2")):
                self.holders[look] = name
                return

    def pin(self, name: str) -> None:
        """Keep the model's mu1 as it is when its mu_1, or a letter mu that takes indices, has to change."""
        parts = names.read(name)
        shared = parts.base in self.page.indexed or list(map(names.read, self.given)).count(parts) > 1
        if parts.below and shared:
            self.table.setdefault(name, markup.scripted(markup.read(parts.base + parts.accent), parts))

    def fixed(self, name: str) -> None:
        """Let a name keep its look, unless a symbol of the model has it."""
        may_clash = name in self.given or name in self.page.indexed
        if may_clash and self.rival(name, self.look(name), self.given.__contains__):
            parts = names.read(name)
            self.first_free(name, [markup.scripted(markup.read(parts.base + parts.accent), parts)])
        self.holders.setdefault(self.look(name), name)

    def authors(self, name: str, look: str) -> None:
        """Give a name the author's symbol, or refuse it."""
        if other := self.rival(name, look, lambda other: not _one_family(name, other, self.author)):
            raise clash(name, other)
        self.holders[look] = name


def choose(
    shown: Iterable[Expr | Sentence],
    own: Own | None = None,
    symbols: Sequence[Expr] = (),
    load: Expr | None = None,
) -> Notation:
    """Return the notation for a page, on which no two things look alike.

    Args:
        shown: The formulas and sentences of the page.
        own: The author's symbols.
        symbols: The symbols of the model. They keep their names where another letter can give way.
        load: The one of them that is the load, if there is one.

    Raises:
        InputError: An author's symbol cannot be read, or is that of something else on the page.
    """
    given = [names.spelt(str(symbol.name)) for symbol in symbols]
    shown, typed = [*symbols, *shown], _Names(TYPED)
    for part in shown if own else ():
        typed.add(part)
    quantities = (str(x.name) for x in typed.quantities if x.name not in LETTERS)
    author = _authors(own, [*typed.all, *quantities])
    if load is not None and _LOAD in author.symbols:
        author = replace(
            author, symbols={names.spelt(str(load.name)): author.symbols[_LOAD], **author.symbols}
        )
    page = _Names(author)
    for part in shown:
        page.add(part)
    if load is not None:
        page.all.pop(_LOAD, None)
    choice = _Choice(author, page, given)
    for name in given:
        choice.pin(name)
    chosen = [name for name in page.all if author.symbol(name) is not None]
    defaults = {name: _CHOICES[name] for name in page.all if name in _CHOICES and name not in chosen}
    for name in page.all:
        if name not in chosen and name not in defaults:
            choice.fixed(name)
    for name in chosen:
        choice.authors(name, choice.look(name))
    for quantity in filter(author.is_own, page.quantities):
        if quantity in author.quantities:
            choice.authors(str(quantity), markup.look(markup.tex(author.quantities[quantity])))
        else:
            choice.authors(str(quantity.name), choice.look(str(quantity.name)))
    for name, choices in defaults.items():
        choice.first_free(name, map(markup.read, choices.split()))
    if load is not None:
        choice.table[_LOAD] = choice.draft.symbol(str(load.name)) or markup.read(str(load.name))
    return replace(choice.draft, taken=frozenset(re.split("[_^]", look)[0] for look in choice.holders))


def _one_family(name: str, other: str, author: Notation) -> bool:
    """Say whether two names are one letter with different scripts, which one key of the author's has set."""
    if name == other:
        return True
    first, second = names.read(name), names.read(other)
    alike = first[:2] == second[:2] and names.is_letter(name)
    return alike and (
        first == second or not {name, other} & (author.symbols.keys() - {first.base + first.accent})
    )


def clash(name: str, other: str) -> InputError:
    """Return the error for an author's symbol that something else has too."""
    name, other = (text.removeprefix(MARK) for text in (name, other))
    return InputError(
        f"with this notation, {name} and {other} would have the same symbol: give one of them another"
    )
