"""What the letters mean."""

from __future__ import annotations

from derive.methods.compensation.walk import lam, r
from derive.papers.glossary import Glossary, Meanings
from derive.papers.shortest_delay.setting import Setting

_FORM = "a product form alpha^m beta^n"
_ANY_ORDER = "determinant_recurrence characteristic_polynomials chebyshev_form eigenvalues"
_TREE = "the tree of terms that compensation adds"


def glossary(s: Setting) -> Glossary:
    """Return the meanings of the paper's letters."""
    written = s.renaming(r, lam)
    values = {x.name: written[x] for x in (r, lam) if x in written and written[x] not in s.meanings}
    meanings: Meanings = {
        "r": ("the number of phases in a job", s.walk.phases),
        "lambda": ("the arrival rate times the mean of one phase", s.walk.relative_rate),
        s.letters.load(s.walk.load): ("the load", s.walk.load),
        "m": "the number of phases in the shorter queue",
        "n": "the number of phases by which the other queue is longer",
        "p_{m,n}": "the steady-state probability of m phases in the shorter queue and m + n in the longer",
        "alpha": f"the factor for each phase in the shorter queue, in {_FORM}",
        "beta": f"the factor for each phase of the difference, in {_FORM}",
        "y": "the ratio beta/alpha",
        "z": "the ratio alpha/beta",
        "z_0": "the one ratio alpha/beta outside the unit circle that solves the characteristic equation",
        "z_i": "ratio number i of the ratios alpha/beta that solve the characteristic equation for a "
        "given beta",
        "c_i": "the weight of the product form with the ratio z_i",
        "beta_0": "the factor beta of the term that is to be compensated",
        "beta_1": "the factor beta of the term that compensates it, which has the same alpha",
        "y_i": "the ratio beta_i/alpha, for i = 0 and i = 1",
        "d": "the weight of the compensating term",
        "e_n": "the factor of a term for the difference n",
        "gamma": "a square root of alpha",
        "G": "the matrix of the balance equations with jockeying, for a product form g_n gamma^(2m+n)",
        "g_n": "the factor of a product form with jockeying for the difference n",
        "H_odd^+": "the reduced matrix for the symmetric rows, for an odd number of phases",
        "H_even^+": "the reduced matrix for the symmetric rows, for an even number of phases",
        "H^-": "the reduced matrix for the antisymmetric rows",
        "h_odd^+": "the characteristic polynomial of the reduced matrix for the symmetric rows, for 1 + 2 "
        "k phases",
        "h_even^+": "the same for 2 k phases",
        "h(k)": "the characteristic polynomial of the matrix of order k that has ones beside its diagonal, "
        "but for a 2 in its first column",
        "x": "the variable of the characteristic polynomials",
        "u": "a number with x = u + 1/u",
        "j": "a whole number from 0 to r",
        "zeta": "gamma exp(sqrt(-1) pi j/r)",
        "f_n": "the factor for the difference n of a product form with jockeying",
        "w": "the weight of the first term of a tree",
        "A_0": "the limit of the ratio alpha/beta that lies outside the unit circle",
        "A_j": "limit number j of the ratios alpha/beta inside the unit circle",
        "V(z)": "the function whose values at the ratios alpha/beta give the weights on the vertical "
        "boundary",
        "C_j": f"the limit of the weight on the vertical boundary of child j over its parent's, in {_TREE}",
        "D_j": "the same limit for the weight on the horizontal boundary of child j",
        "E_{j,n}": "the limit of the factor of child j for the difference n, over its parent's for the "
        "difference r",
        "S(k)": "the limit of the sum of the moduli of a term's children over its own, where m + n = k",
        "N": "the least whole number, r or more, at which S is below 1",
        "k_i": "the coefficient for starting value number i",
        "alpha_i": "starting value number i of the factor alpha",
        "f_{i,n}": "the factor of product form i for the difference n",
        "x_{i,m,n}": "the sum in the state (m, n) of the tree of terms that grows from starting value i",
        "nu": "2 if z = zeta, and 1 otherwise",
        "t": "a time, in units of the mean of one phase",
        "F(m, t)": "the probability that m phases last longer than t",
        "EW": "the mean of W",
        "W": "the waiting time of a job, in units of the mean of one phase",
        "P(t)": "the probability that W exceeds t",
        "D": "the first value of m from which the series is summed",
    }
    in_steps: dict[str, Meanings] = {
        "weight_bound": {"z": "any point of the unit disc"},
        "limit_ratios limit_coefficients": {"z": "the limit of a ratio alpha/beta"},
        "horizontal_matrices": {
            "A": "the matrix of the coefficients of the unknown e_n",
            "C": "the column that a term with the factor beta adds",
            "e": "the column of the unknown e_n",
        },
        "standing_waves coefficients": {
            "z": "gamma exp(-sqrt(-1) pi j/r)",
            "gamma": "a root in the unit disc of the equation for the starting values, for that j",
        },
        "eigenvalues": {"r": "any number of phases", "j": "a whole number from 0 to r"},
        _ANY_ORDER: {"k": "the order of a matrix"},
    }
    return Glossary(s.letters, meanings, values, in_steps, tail="P", mean="EW")
