"""What the letters mean, and what becomes of the statements if a law has one stage or there is one server."""

from __future__ import annotations

import sympy

from derive.errors import listed
from derive.papers.cases import at, plain, specialised
from derive.papers.erlang.combination import count
from derive.papers.erlang.products import divisor
from derive.papers.erlang.setting import Setting
from derive.papers.glossary import WAIT, Glossary, Meanings
from derive.papers.wording import own
from derive.steps import Step
from derive.values import Expr


def rates(s: Setting) -> Meanings:
    """Return the meanings of the letters for the model's parameters."""
    words = {
        s.k: "the number of arrival stages",
        s.r: "the number of service stages",
        s.c: "the number of servers",
        s.lam: "the arrival rate" if s.k == 1 else "the rate of each arrival stage",
        s.mu: "the service rate" if s.r == 1 else "the rate of each service stage",
    }
    return {
        **{letter: (words[letter], value) for letter, value in s.meanings},
        s.load: ("the load", s.model.load),
        **WAIT,
    }


def _unit(order: Expr, which: str) -> str:
    return (
        f"1 or -1, chosen for {which}"
        if order == 2
        else f"a root of unity of order {own(order)}, for {which}"
    )


def glossary(s: Setting) -> Glossary:
    """Return the meanings of the paper's letters."""
    i, server = ("1", "the server") if s.c == 1 else ("i", "server i")
    arrival = [] if s.k == 1 else ["n_{-1}"]
    factors = {
        "-1": "each arrival stage that is left",
        "0": "each waiting job",
        i: f"each stage left at {server}",
    }
    values = {"k": s.k, "r": s.r, "c": s.c, "lambda": s.lam, "mu": s.mu}
    meanings: Meanings = {
        **rates(s),
        "nbar": f"a state, with the entries {listed([*arrival, 'n_0', f'n_{i}'])}",
        "p(nbar)": "the steady-state probability of a state",
        "p(0, 0)": "the probability of an empty system",
        "p(1, 0, 0)": "the probability of an empty system with one arrival stage left",
        "n_{-1}": "the number of stages left until the next arrival",
        "n_0": "the number of waiting jobs",
        f"n_{i}": f"the number of service stages left at {server}, or 0 if it is idle",
        "e_i": "the unit vector for entry i of the state",
        f"nu_{i}": f"1 if {server} is in its first stage, and 0 otherwise",
        **{
            f"beta_{{{place}}}": f"the factor of a product form for {what}" for place, what in factors.items()
        },
        **{
            f"beta_{{{place},j}}": f"the factor of product form j for {what}"
            for place, what in factors.items()
        },
        "alpha": f"the unknown, whose power {own(s.k * s.r).replace('*', ' ')} is the factor of a product "
        "form for each waiting job",
        "gamma": "the unknown of the reduced equation",
        "d": "the greatest common divisor of k and r",
        "x_{-1}": _unit(s.k, "the arrivals"),
        f"x_{i}": _unit(s.r, server),
        "N": "the number of roots alpha inside the unit circle",
        "J": "the number of product forms",
        "a_j": "the weight of product form j",
        "b": "the number of busy servers",
        "P_I": "the probability that the server is idle"
        if s.c == 1
        else "the probability that some server is idle",
        "B_j": "the sum of product form j over the stages of service",
        "theta": "the rate at which a product form decays when no more jobs arrive",
        "theta_j": "the rate at which product form j decays when no more jobs arrive",
        "g_j": "the part of the probability of waiting that comes from product form j",
        "C": "the normalising constant",
        "s_m": "the number of servers with m stages left",
        "L": "the number of product forms that differ in more than the order of the servers",
        "G(l, z)": "a generating function for product form l, in a vector z",
        "z_m": "the entry of z that marks a server with m stages left",
        "x_{i,l}": "the root of unity of server i in product form l",
        "C(l, nbar)": "the coefficient, for product form l, of the product of all z_m to the powers s_m in G",
    }
    signs: Meanings = {"l": "the number of negative signs", f"x_{i}": _unit(sympy.Integer(2), server)}
    in_steps: dict[str, Meanings] = {
        "lemma_2 common_power": {"j": "any one of the servers"},
        "labelling": {"m": "a whole number, with 0 <= m < d"},
        "two_stages_odd_k two_stages_even_k two_stages_solution": signs,
        "two_stages_solution": {
            "C(l, nbar)": "the sum of the signs of product form l over the servers' orders"
        },
    }
    return Glossary(
        s.letters, meanings, values | ({"d": d} if (d := divisor(s)).is_Integer else {}), in_steps
    )


def case(s: Setting, step: Step) -> Step:
    """Return a step without the letters and the equations that the model has no use for.

    With one arrival stage n_-1 is always 1, and beta_-1 = 1/beta_0. With one service stage a busy server has
    n_i = 1, and beta_i = beta_0.
    """
    beta, n, x, nu = (s.letters.indexed(name) for name in ("beta", "n", "x", "nu"))
    idle = step.name == "idle_equations"
    values: dict[Expr, Expr | int] = {s.j: 1} if count(s) == 1 else {}
    if s.c == 1:
        values |= {s.i: 1} if not step.name.startswith("one_server") else {}
        values |= {s.letters.index("b"): 0, nu[1]: 0} if idle else {}
    if s.k == 1:
        values[s.notation.p(1, 0, 0)] = s.notation.p(0, 0)

    def entry(letter: Expr) -> Expr:
        place, *label = letter.indices
        if place == 0 or (s.k if place == -1 else s.r) != 1 or idle:
            return letter
        if letter.base == beta:
            return beta[(0, *label)] ** (-1 if place == -1 else 1)
        return sympy.S.One if letter.base in (n, x, nu) else letter

    def change(side: Expr) -> Expr:
        side = at(side, values)
        short = plain(side.xreplace({letter: entry(letter) for letter in side.atoms(sympy.Indexed)}))
        return side if short == side else sympy.powsimp(short, deep=True, combine="exp")

    has_no_first = s.k == 1 and step.name in ("balance_equations", "idle_equations")
    return specialised(step, change, [0] if has_no_first else [])
