"""The works that derivations and formulas cite, in full. All else cites them by author and year."""

from __future__ import annotations

import re
from typing import NamedTuple


class Reference(NamedTuple):
    """A work. ``short`` is how a sentence cites it, and ``copy`` says which copy the audit has read."""

    key: str
    short: str
    authors: str
    year: int
    title: str
    where: str
    copy: str = ""

    def __str__(self) -> str:
        return f"{self.authors} ({self.year}). {self.title}. {self.where}."


_WORKS = (
    Reference(
        "erlang",
        "Adan, van de Waarsenburg and Wessels (1992)",
        "I.J.B.F. Adan, W.A. van de Waarsenburg and J. Wessels",
        1992,
        "Analysing E_k/E_r/c queues",
        "Working Paper WP-92-047, International Institute for Applied Systems Analysis, Laxenburg",
        "the working paper of July 1992",
    ),
    Reference(
        "shortest-delay",
        "Adan and Wessels (1993)",
        "I.J.B.F. Adan and J. Wessels",
        1993,
        "Shortest expected delay routing for Erlang servers",
        "Memorandum COSOR 95-42, Eindhoven University of Technology",
        "the memorandum",
    ),
    Reference(
        "coxian",
        "Bertsimas (1987)",
        "D. Bertsimas",
        1987,
        "An analytic approach to a general class of G/G/s queueing systems",
        "Working Paper OR 156-87, Operations Research Center, Massachusetts Institute of Technology",
        "the working paper of March 1987",
    ),
    Reference(
        "conolly",
        "Conolly (1960)",
        "B.W. Conolly",
        1960,
        "The busy period in relation to the single-server queueing system with general independent arrivals "
        "and Erlangian service-time",
        "Journal of the Royal Statistical Society, Series B 22, 89–96",
    ),
    Reference(
        "crommelin",
        "Crommelin (1932)",
        "C.D. Crommelin",
        1932,
        "Delay probability formulae when the holding times are constant",
        "Post Office Electrical Engineers' Journal 25, 41–50",
    ),
    Reference(
        "erlang-1917",
        "Erlang (1917)",
        "A.K. Erlang",
        1917,
        "Solution of some problems in the theory of probabilities of significance in automatic telephone "
        "exchanges",
        "Elektroteknikeren 13, 5–13",
    ),
    Reference(
        "hajek",
        "Hajek (1982)",
        "B. Hajek",
        1982,
        "Birth-and-death processes on the integers with phases and general boundaries",
        "Journal of Applied Probability",
    ),
    Reference(
        "haji-newell",
        "Haji and Newell (1971)",
        "R. Haji and G.F. Newell",
        1971,
        "A relation between stationary queue and waiting time distributions",
        "Journal of Applied Probability 8, 617–620",
    ),
    Reference(
        "khinchine",
        "Khinchine (1932)",
        "A.Y. Khinchine",
        1932,
        "Mathematical theory of a stationary queue",
        "Matematicheskii Sbornik 39(4), 73–84",
    ),
    Reference(
        "kleinrock",
        "Kleinrock (1975)",
        "L. Kleinrock",
        1975,
        "Queueing Systems, Volume 1: Theory",
        "Wiley, New York",
    ),
    Reference(
        "lindley",
        "Lindley (1952)",
        "D.V. Lindley",
        1952,
        "The theory of queues with a single server",
        "Proceedings of the Cambridge Philosophical Society 48, 277–289",
    ),
    Reference(
        "little",
        "Little (1961)",
        "J.D.C. Little",
        1961,
        "A proof for the queuing formula: L = λW",
        "Operations Research 9, 383–387",
    ),
    Reference(
        "neuts",
        "Neuts (1981)",
        "M.F. Neuts",
        1981,
        "Matrix-Geometric Solutions in Stochastic Models: An Algorithmic Approach",
        "Johns Hopkins University Press, Baltimore",
    ),
    Reference(
        "pollaczek",
        "Pollaczek (1930)",
        "F. Pollaczek",
        1930,
        "Über eine Aufgabe der Wahrscheinlichkeitstheorie. I",
        "Mathematische Zeitschrift 32, 64–100",
    ),
    Reference(
        "structured",
        "Selen, Adan and van Leeuwaarden",
        "J. Selen, I.J.B.F. Adan and J.S.H. van Leeuwaarden",
        2014,
        "Product-form solutions for a class of structured multi-dimensional Markov processes",
        "SIAM Journal on Applied Mathematics 74(3), 844–863; arXiv:1310.8114",
        "a preprint whose title page is dated 3 April 2022",
    ),
    Reference(
        "gi-erlang",
        "Shanbhag (1965)",
        "D.N. Shanbhag",
        1965,
        "A note on queueing systems with Erlangian service time distributions",
        "Annals of Mathematical Statistics 36(5), 1574–1578",
        "a scan of the article, received 3 September 1963 and revised 12 February 1965",
    ),
    Reference(
        "takacs",
        "Takács (1962)",
        "L. Takács",
        1962,
        "Introduction to the Theory of Queues",
        "Oxford University Press, New York",
    ),
)
REFERENCES = {work.key: work for work in _WORKS}
"""By key. Those of the five papers are the models' families."""


def cited(text: str) -> list[Reference]:
    """Return the works that a text cites, with or without brackets around the year, or with "et al."."""
    plain = re.sub(r"[()]", "", text).replace("Takacs", "Takács")

    def spellings(work: Reference) -> tuple[str, str]:
        short = re.sub(r"[()]", "", work.short)
        return short, f"{re.split('[ ,]', short)[0]} et al.{f' {work.year}' if short[-1].isdigit() else ''}"

    return [work for work in _WORKS if any(spelling in plain for spelling in spellings(work))]
