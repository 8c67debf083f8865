"""What the letters mean."""

from __future__ import annotations

from derive.papers.glossary import Glossary, Meanings
from derive.papers.structured.setting import Setting
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import QueueProcess

_ENDS = {"A": "from state 0 to 1", "B": "within state 0", "C": "within state 1", "D": "from state 1 to 0"}


def _of_a_component(s: Setting) -> Meanings:
    """Return the letters that have a further subscript g if there are several kinds of component."""
    meanings: Meanings = {}
    for alone, among, part in (("", "", "a component"), ("_g", ",g", "a component of kind g")):
        for name, ends in _ENDS.items():
            meanings |= {
                f"{name}{alone}(z)": f"the generating function of the rates of {part} {ends}",
                f"{name}'{alone}(z)": f"the derivative of the generating function of the rates of {part} "
                f"{ends}",
                f"{name.lower()}_{{K{among}}}": f"the rate of the largest jump up of {part} {ends}",
            }
        meanings |= {
            f"q{alone}": f"the sum of the rates of {part}",
            f"q'{alone}": f"the sum of the rates of {part}, each times the size of its jump",
            f"Pi{alone}": f"the product of the fractions of time that {part} spends in its states",
            f"kappa{alone}": f"the sum, over the pairs of states of {part}, of the products of the rates of "
            "the largest jump up between them",
            f"pi{alone}(n)": f"the fraction of its time that {part} spends in state n",
            f"Lambda_{{K{among}}}(m, n)": f"the rate of the largest jump up of {part}, from state m to n",
        }
    for plane in s.planes:
        for function, move, ends in zip(plane.functions or (), plane.own_moves, _ENDS.values(), strict=False):
            meanings[function(s.z)] = f"the generating function of the rates of a component {ends}"
            meanings[move.rate] = f"the rate of a jump by k {ends}"
    return meanings


def _in_a_queue(s: Setting) -> Meanings:
    """Return the letters of the characteristic equation, for a user who gave no level and no components."""
    if not isinstance(s.process, QueueProcess | ModulatedProcess):
        return {}
    serving = {any(move.jump < 0 for move in plane.own_moves) for plane in s.planes_with_states}
    if False not in serving:
        part = "server i"
    elif isinstance(s.process, ModulatedProcess):
        part = f"component i, which is a source of jobs{' or a server' if True in serving else ''}"
    else:
        others = " for i = 1, and otherwise a server" if True in serving else ""
        part = f"component i, which is the arrival process{others}"
    return {
        "beta_0": "the factor by which each further job multiplies a product form",
        "x_i": f"the sign, 1 or -1, that is chosen for {part}",
        "xi_i": f"an eigenvalue of the generator, with each jump by k jobs divided by beta_0^k, of {part}",
        "k": "a change in the number of jobs",
    }


def glossary(s: Setting) -> Glossary:
    """Return the meanings of the paper's letters."""
    meanings: Meanings = {
        **_of_a_component(s),
        "K": "the largest jump up",
        "z": "the variable of a generating function, whose power K - k marks a jump by k",
        "k": "the size of a jump of the level",
        "delta": "the drift of the level",
        "n": "a state, with the level n_0 and an entry n_i for each component with several states",
        "p(n)": "the steady-state probability of a state",
        "n_0": "the level",
        "n_i": "the state of component i",
        "e_i": "the unit vector for entry i of the state",
        "beta_0": "the factor by which each level multiplies a product form",
        "beta_i": "the factor of a product form for component i in state 1",
        "x_i": "the sign, 1 or -1, that is chosen for component i",
        "xi_i": "an eigenvalue of the generator of component i, in which a jump by k is divided by beta_0^k",
        "v_{i,n}": "the factor of a product form for component i in state n",
        "eta": "minus the mean of the signs x_i",
        "c": "the number of components in a group of identical ones",
        "omega(m)": "the sum of a product form over the states with m of the identical components in state 1",
        "u": "the number of those components that have the sign 1",
        "beta_{+}": "the factor for state 1 of a component with the sign 1",
        "beta_{-}": "the factor for state 1 of a component with the sign -1",
        "J": "the number of product forms",
        "p(n_0, m)": "the steady-state probability of a level and of state m within it, where states that "
        "differ only in the order of identical components count as one",
        "beta_{0,j}": "the factor by which each level multiplies product form j",
        "gamma_j": "the weight of product form j in the steady state",
        "omega_{j,m}": "the factor of product form j for state m within a level",
        "t": "a time, 0 or more",
        "F(t)": "the probability that the level has not passed below 0 by the time t",
        "F_W(t)": "the probability that W exceeds t",
        "W": "the waiting time of an arbitrary job",
        "lambda_k": "the total rate of the jumps up by k",
        "Lambda": "the mean number of jobs that arrive in a unit of time",
        "R_m": "the rate of arrivals in state m",
        "R_{k,m}": "the rate at which batches of k jobs arrive in state m",
        "U": "the number of states below level 0 in which a job can wait",
        "q(u, t)": "the probability that a job is waiting in state u below level 0, a time t after it came",
        "G_{v,u}": "the entry from v to u of the generator among those states",
        "S_{l,m,u}": "the rate from state m of level l to state u below level 0",
    }
    jumps: Meanings = {
        "Lambda_k(m, n)": "the rate at which a component makes a jump up by k, from state m to n",
        "Lambda_{k,g}(m, n)": "the rate at which a component of kind g makes a jump up by k, from state m "
        "to n",
    }
    values = {"K": s.reach} if s.reach.is_Atom else {}
    in_steps = {"assumption_poisson_jumps": jumps, "characteristic_equation": _in_a_queue(s)}
    return Glossary(s.letters, meanings, values, in_steps, tail="F_W")
