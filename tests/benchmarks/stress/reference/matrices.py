"""Matrices whose rows and columns are states. A state is a pair (level, phase)."""

from flint import arb_mat, fmpq_mat


class Unconverged(ArithmeticError):
    """The current precision is too low for an iteration."""


def matrix(rows, columns, moves):
    """Return the rates of ``moves(state)``, which yields (target, rate), that lead to ``columns``."""
    place, found = {state: j for j, state in enumerate(columns)}, fmpq_mat(len(rows), len(columns))
    for i, state in enumerate(rows):
        for target, rate in moves(state):
            if target in place:
                found[i, place[target]] += rate
    return arb_mat(found).mid()


def generator(moves):
    """Return ``moves`` with the diagonal of a generator."""

    def with_diagonal(state):
        for target, rate in moves(state):
            yield target, rate
            yield state, -rate

    return with_diagonal


def stay(state):
    return [(state, 1)]


def identity(size):
    return matrix(range(size), range(size), stay)


def row(entries):
    return arb_mat(1, len(entries), entries).mid()


def column(entries):
    return arb_mat(len(entries), 1, entries).mid()


def joined(*bands):
    """Return a matrix from its blocks, which are given band after band."""
    lines = [zip(*(block.tolist() for block in band), strict=True) for band in bands if band[0].nrows()]
    return arb_mat([[entry for part in parts for entry in part] for band in lines for parts in band])


def inverse(square):
    unit = type(square)(identity(square.nrows()))
    return square.mid().solve(unit, algorithm="approx").mid()


def divided(vector, square):
    """Return the row x with x square = vector."""
    return square.transpose().mid().solve(vector.transpose().mid(), algorithm="approx").transpose().mid()


def largest(entries):
    return max(abs(entry).mid() for entry in entries.entries())


def raised(states, levels):
    return [(level + levels, phase) for level, phase in states]


class Powers:
    """Multiplies rows by the powers of a matrix, by repeated squaring."""

    def __init__(self, base):
        self.squares = [base.mid()]

    def times(self, vector, exponent):
        while len(self.squares) < exponent.bit_length():
            self.squares.append((self.squares[-1] * self.squares[-1]).mid())
        for bit in range(exponent.bit_length()):
            if exponent >> bit & 1:
                vector = (vector * self.squares[bit]).mid()
        return vector
