"""Hypothesis strategies for laws and queues."""

from fractions import Fraction

from hypothesis import assume
from hypothesis import strategies as st

from derive import Coxian, Erlang, ErlangMixture, Hyperexponential, PhaseType, Queue
from derive.processes.configurations import shape_of
from numeric.separation.roots.modes import count_forms

# Few values, so that equal rates and redundant laws are common; and some that are nearly equal.
rates = st.sampled_from([Fraction(1, 2), 1, 1 + Fraction(1, 10**9), 2, 3, 5, Fraction(7, 3)])


@st.composite
def chances(draw, size):
    weights = draw(st.lists(st.integers(0, 3), min_size=size, max_size=size).filter(any))
    return [Fraction(weight, sum(weights)) for weight in weights]


@st.composite
def phase_laws(draw, most=5):
    size = draw(st.integers(1, most))
    listed = draw(st.lists(rates, min_size=size, max_size=size))
    kind = draw(st.sampled_from([Erlang, Coxian, Hyperexponential, ErlangMixture, PhaseType]))
    if kind is Erlang:
        return Erlang(size, listed[0])
    if kind is Coxian:
        return Coxian(listed, [Fraction(draw(st.integers(0, 4)), 4) for _ in listed[1:]])
    if kind is not PhaseType:
        return kind(draw(chances(size)), listed if kind is Hyperexponential else listed[0])
    rows = [[draw(st.integers(0, 2)) * (i != j) for j in range(size)] for i in range(size)]
    for i, row in enumerate(rows):
        row[i] = -sum(row) - listed[i]
    return PhaseType(draw(chances(size)), rows)


def faster(law, factor):
    """Return a law whose times are ``factor`` times shorter."""
    if isinstance(law, Erlang):
        return Erlang(law.k, law.rate * factor)
    return PhaseType(law.starts, law.subgenerator * factor)


@st.composite
def queues(draw, loads=(0.3, 0.6, 0.9, 0.97)):
    if draw(st.integers(0, 3)):
        service, servers = draw(phase_laws()), draw(st.integers(1, 4))
    else:
        service, servers = draw(st.lists(phase_laws(3), min_size=2, max_size=3)), 1
    model = Queue(draw(phase_laws()), service, servers)
    assume(count_forms(shape_of(model.groups)) <= 40)
    load = Fraction(str(draw(st.sampled_from(loads))))
    return Queue(faster(model.arrival, load / model.load), service, servers)
