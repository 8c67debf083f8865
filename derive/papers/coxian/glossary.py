"""What the letters mean."""

from __future__ import annotations

from derive.papers.coxian.setting import Setting
from derive.papers.glossary import Glossary, Meanings

_TIMES = {"arrival": "an interarrival time", "service": "a service time"}


def _parameter(s: Setting, name: str) -> str:
    """Return the meaning of a rate or a chance, from the name that ``Naming`` has for it, such as q_1_2."""
    letter, *phases = name.split("_")
    kind, side = ("arrival", s.arrival) if letter in s.arrival.role.parameters else ("service", s.service)
    rate, chance, _ = side.role.parameters
    if letter == rate and side.size == 1:
        return f"the {kind} rate"
    if letter == rate:
        return f"the rate out of {kind} phase{'s' if phases[1:] else ''} {' to '.join(phases)}"
    if letter != chance:
        return f"the probability that {_TIMES[kind]} starts in phase {phases[0]}"
    event = f"goes on to phase {phases[1]}" if phases[1:] else "ends"
    return f"the probability that {_TIMES[kind]} {event} after phase {phases[0]}"


def _of_a_root(s: Setting) -> Meanings:
    """Return what closes the characteristic equation: x is the sum of the servers' eigenvalues."""
    several = "theta_1 + theta_2" if s.servers == 2 else "theta_1 + ... + theta_s"
    terms = "theta" if s.servers == 1 else several
    meanings: Meanings = {
        "x": f"the rate at which a product form decays without arrivals, and a root has x = {terms}",
        "theta": "one busy server's part of the rate x",
        "theta_i": "the solution theta that server i takes",
    }
    for kind in range(1, len(s.counts) + 1):
        meanings[s.letters.symbol(f"theta^{{({kind})}}")] = f"theta for a server of kind {kind}"
    if not s.servers.is_Atom:
        meanings["s"] = ("the number of servers", s.servers)
    return meanings


def glossary(s: Setting) -> Glossary:
    """Return the meanings of the paper's letters."""
    marks = ", ".join(f"z_{j}" for j in s.service.labels) if s.service.written_out else "zbar"
    values = s.naming.rates | s.naming.chances
    meanings: Meanings = {
        **{letter: (_parameter(s, name), values[letter]) for letter, name in s.naming.names.items()},
        "lambda_l": "the total rate out of arrival phase l",
        "mu_j": "the total rate out of service phase j",
        "T_{l,l'}": "the rate from arrival phase l to l' without an arrival",
        "T^+_{l,l'}": "the rate from arrival phase l to l' with an arrival",
        "S_{j,j'}": "the rate from service phase j to j' without a departure",
        "S^-_{j,j'}": "the rate from service phase j to j' with a departure",
        "M_a": "the generator of the arrival phases, in which an arrival is marked with 1/w",
        "M_s": "the generator of the phases of a busy server, in which a departure is marked with w",
        "w": "the factor by which each further job multiplies a product form",
        "x": "the constant of separation, which is the rate at which a product form decays without arrivals",
        "ibar": "the vector of the numbers i_j",
        "i_j": "the number of servers in phase j",
        "delta_j": "the unit vector for phase j",
        "P(n, l, ibar)": "the steady-state probability of n jobs, arrival phase l and those numbers of "
        "servers, or 0 if one of them is negative",
        "D_l": "the factor of a product form for arrival phase l",
        "R(ibar)": "the factor of a product form for the phases of service",
        "A^*(x)": "the Laplace-Stieltjes transform of an interarrival time",
        "B^*(x)": "the Laplace-Stieltjes transform of a service time",
        "B_g^*(x)": "the Laplace-Stieltjes transform of a service time at a server of kind g",
        f"U({marks})": "the generating function of R, in which z_j is raised to the power i_j",
        "zbar": "the vector of the variables z_j",
        "z_j": "the variable that marks a server in phase j",
        "A": "minus the generator of the phases of a busy server, in which a departure is marked with w",
        "theta": "an eigenvalue of minus the generator of a busy server, with each departure marked with w",
        "theta_j": "eigenvalue j of minus the generator of a busy server, with each departure marked with w",
        "u_{j,j'}": "entry j' of the left eigenvector for theta_j",
        "nu_j": "the number of servers that take theta_j",
        "J": "the number of product forms",
        "w_j": "the factor by which each further job multiplies product form j",
        "x_j": "the rate at which product form j decays without arrivals",
        "B_j": "the weight of product form j",
        "D_{l,j}": "the factor of product form j for arrival phase l",
        "R(j, ibar)": "the factor of product form j for the phases of service",
        "G_j": "the sum of the factors of product form j over the phases of service",
        "lambdabar": "the arrival rate",
        "P(n)": "the steady-state probability of n jobs",
        "P^-(n)": "the probability that an arrival finds n jobs",
        "P^-(n, ibar)": "the probability that an arrival finds n jobs and those numbers of servers",
        "P^+(n)": "the probability that a departure leaves n jobs behind",
        "L_q": "the mean number of waiting jobs",
        "P_busy": "the fraction of time in which no server is idle",
        "P_wait": "the probability of waiting",
        "Delta": "the discriminant of the quadratic equation for the eigenvalues",
    }
    in_steps: dict[str, Meanings] = {
        "characteristic_equation": _of_a_root(s),
        "determinant_recurrence proposition_1": {
            "n": "the order of a leading minor, 1 or more",
            "H(n)": "the leading minor of order n in the characteristic determinant of the distribution",
            "mu_n": "the rate of stage n of any Coxian distribution",
            "q_n": "the probability that it ends after stage n",
        },
        "two_phases erlang_arrivals": {"j": "the number of servers that take the larger eigenvalue"},
        "erlang_laws": {
            "k": "a number of arrival stages",
            "m": "a number of service stages",
            "s": "a number of servers",
            "lambda": "the rate of each of those arrival stages",
            "mu": "the rate of each of those service stages",
            "alpha": "the one unknown that is left",
            "x_{-1}": "a root of unity of order k",
            "x_i": "a root of unity of order m, for server i",
            "theta_i": "the eigenvalue that server i takes",
        },
    }
    if s.servers.is_Symbol:
        del in_steps["erlang_laws"]["s"]
    return Glossary(s.letters, meanings, {"s": s.servers} if s.servers.is_Atom else {}, in_steps)
