"""A phase-type law in the paper's letters, and a short formula for its Laplace transform."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.methods.separation import RenewalBranch, renewal_branch
from derive.papers.letters import Letters
from derive.papers.sampled_laws import Phases
from derive.processes.components import Move, reached
from derive.values import Expr

_MOST_TERMS = 24
_MOST_ROWS = 6


def rates_out(law: PhaseLaw) -> list[Expr]:
    """Return the total rate out of each phase."""
    rates = [[rate] if rate != 0 else [] for rate in law.exit_rates]
    for move in law.steps:
        rates[move.source].append(move.rate)
    return [parts[0] if len(parts) == 1 else sympy.expand(sympy.Add(*parts)) for parts in rates]


def generator(law: PhaseLaw) -> Expr:
    """Return the sub-generator, with each diagonal entry as minus the total rate out."""
    matrix = sympy.diag(*(-rate for rate in rates_out(law)))
    for move in law.steps:
        matrix[move.source, move.target] += move.rate
    return matrix


def branch(law: PhaseLaw, e: Expr) -> RenewalBranch:
    """Return the eigenvalue equation and the left eigenvector of a law that restarts whenever it ends."""
    return renewal_branch(law.starts, generator(law), law.exit_rates, e)


def is_line(law: PhaseLaw) -> bool:
    """Say whether each move goes to the next phase."""
    return isinstance(law, Erlang) or all(move.target == move.source + 1 for move in law.steps)


def is_coxian(law: PhaseLaw) -> bool:
    """Say whether a law is a line of phases that starts in the first."""
    return isinstance(law, Erlang) or (is_line(law) and law.starts[0] == 1)


def erlang_transform(law: Erlang, s: Expr) -> Expr:
    """Return the Laplace transform at ``s`` as one power."""
    if law.k != 1 and not law.rate.is_Symbol:
        return (1 + s / law.rate) ** -law.k  # SymPy would multiply out the power of a number
    return law.transform(s)


def transform(law: PhaseLaw, s: Expr) -> Expr | None:
    """Return the Laplace transform at ``s``, or nothing if it would fill a page."""
    if isinstance(law, Erlang):
        return erlang_transform(law, s)
    if is_line(law) and law.phases <= 3:
        return law.transform(s)
    if is_line(law):
        varied = (law.starts, law.exit_rates, set(rates_out(law)))
        if max(sum(value != 0 for value in part) for part in varied) > _MOST_TERMS:
            return None
        onward = {move.source: move.rate for move in law.steps}
        total = rest = sympy.S.Zero
        for phase, rate in reversed(list(enumerate(rates_out(law)))):
            if rate in (law.exit_rates[phase], onward.get(phase)) and not rate.is_Symbol:
                rest = (rest if phase in onward else 1) / (1 + s / rate)
            else:
                rest = (law.exit_rates[phase] + onward.get(phase, 0) * rest) / (s + rate)
            total += law.starts[phase] * rest
        return total
    if law.phases > _MOST_ROWS:
        return None
    if law.phases == 2 or generator(law).is_upper:
        poles, zeros, _ = branch(law, s)
        return zeros / poles
    staying = s * sympy.eye(law.phases) - generator(law)
    restarting = staying - sympy.Matrix(law.exit_rates) * sympy.Matrix(law.starts).T
    return 1 - sympy.Determinant(restarting.as_immutable()) / sympy.Determinant(staying.as_immutable())


def kept_phases(law: PhaseLaw) -> list[int]:
    """Return the phases that a law can reach from its start."""
    links = [(move.source, move.target) for move in law.steps]
    return sorted(reached((phase for phase, p in enumerate(law.starts) if p != 0), links))


class Naming:
    """Gives letters to rates and chances, and records the model's value of each."""

    def __init__(self, letters: Letters, reserved: Iterable[Expr] = ()) -> None:
        self._letters, self._reserved = letters, set(reserved)
        self.rates: dict[Expr, Expr] = {}
        self.chances: dict[Expr, Expr] = {}
        self.names: dict[Expr, str] = {}
        """The paper's name for each letter. A rate that phases share has the first and the last of them."""

    def _name(self, table: dict[Expr, Expr], name: str, value: Expr) -> Expr:
        own = value.is_Symbol and value not in {*self._reserved, *self.rates, *self.chances}
        letter = value if own else self._letters.symbol(name, positive=True)
        self._letters.adopt(letter, name)
        table[letter], self.names[letter] = value, name
        return letter

    def _shares(self, names: Sequence[str], chances: Sequence[Expr]) -> list[Expr]:
        """Give letters to chances that sum to one. The last that is not zero is 1 minus the others."""
        *others, last = (place for place, chance in enumerate(chances) if chance != 0)
        shares = {place: self._name(self.chances, names[place], chances[place]) for place in others}
        shares[last] = 1 - sympy.Add(*shares.values())
        return [shares.get(place, sympy.S.Zero) for place in range(len(chances))]

    def adopt(self, law: PhaseLaw, names: Sequence[str]) -> None:
        """Let the paper's letters go without primes where the model's symbols of that name mean the same."""
        if not isinstance(law, Erlang):
            for j, (out, finish) in enumerate(zip(rates_out(law), law.exit_rates, strict=True), 1):
                self._letters.adopt(out, f"{names[0]}_{j}")
                self._letters.adopt(finish / out, f"{names[1]}_{j}")

    def law(self, law: PhaseLaw, names: Sequence[str], offset: int) -> Phases:
        """Return a law in letters, without the phases that it never reaches.

        ``names`` are those of the rates, the exit chances and the starting chances.
        """
        rate, chance, start = names
        kept = kept_phases(law)
        labels, out = range(offset + 1, offset + len(kept) + 1), rates_out(law)
        if len(set(out)) == 1 and is_line(law) and len(law.steps) == len(out) - 1:
            letters = [self._name(self.rates, f"{rate}_{labels[0]}", out[0])] * len(kept)
            self.names[letters[0]] += f"_{labels[-1]}" if len(kept) > 1 else ""
        else:
            letters = [
                self._name(self.rates, f"{rate}_{j}", out[p]) for j, p in zip(labels, kept, strict=True)
            ]
        moves, exits = [], []
        for place, phase in enumerate(kept):
            onward = [move for move in law.steps if move.source == phase]
            targets = [kept.index(move.target) for move in onward]
            shares = [_ratio(r, out[phase]) for r in (law.exit_rates[phase], *(move.rate for move in onward))]
            written = [
                f"{chance}_{labels[place]}",
                *(f"{chance}_{labels[place]}_{labels[t]}" for t in targets),
            ]
            leave, *stay = (share * letters[place] for share in self._shares(written, shares))
            exits.append(leave)
            moves += [Move(place, target, value) for target, value in zip(targets, stay, strict=True)]
        return Phases(
            self._shares([f"{start}_{j}" for j in labels], [law.starts[p] for p in kept]), moves, exits
        )


def _ratio(part: Expr, whole: Expr) -> Expr:
    return min(part / whole, sympy.factor(part / whole), key=sympy.count_ops)
