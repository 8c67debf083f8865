"""The description of a chain follows from its rules, and a fault in them is named with a state."""

import re

import pytest
import sympy

from derive import InputError, Process, TooLargeError, UnstableError, UnsupportedError
from derive.processes import exploration
from derive.processes.growth import final_sign, majorant
from derive.processes.ruled import BirthDeath, FiniteChain, RepeatingLevels
from tests.rule_examples import CATASTROPHES, NO_LINE, ROOM, SERVERS, SETUP

UP = "n : 0..; true -> 1 : n = n + 1"
lam, mu, theta = sympy.symbols("lambda mu theta", positive=True)
n = sympy.Symbol("n", integer=True)


def test_the_setup_queue_is_a_level_process_with_symbolic_rates():
    chain = Process(SETUP).process()
    assert isinstance(chain, RepeatingLevels) and (chain.first, chain.load) == (2, lam / mu)
    assert chain.boundary == [(0, 0), (1, 0), (1, 1)]
    assert chain.moves((10**9, 0)) == {(10**9 + 1, 0): lam, (10**9, 1): theta}


@pytest.mark.parametrize(
    ("rules", "first"),
    [
        ("n > 0 -> 2*Min(n, 700) : n = n - 1", 700),
        ("n > 0 -> 2 : n = n - 1; n == 900 -> 1 : n = n - 1", 901),
        ("n > 0 -> 2 : n = n - 1; n*n < 250000 and n > 0 -> 1 : n = n - 1", 500),
        ("n > 0 -> 2 : n = n - 1; 2**n > 10**30 -> 1 : n = n - 1", 100),
        ("n > 0 -> 2 : n = n - 1; n > sqrt(2)*100 -> 1 : n = n - 1", 142),
        ("n > 0 -> 2 : n = n - 1; n == 0 -> 1 : n = 300", 300),
        ("n > 0 -> 2 : n = n - 1; true -> 1 : n = 300", 301),
    ],
)
def test_the_level_from_which_the_rules_repeat_is_found_however_high_it_is(rules, first):
    chain = Process(f"{UP}; {rules}").process()
    assert isinstance(chain, RepeatingLevels) and chain.first == first


def test_the_kind_follows_from_the_states_that_recur():
    assert isinstance(Process(NO_LINE).process(), BirthDeath)
    assert isinstance(
        Process("n : 0..; true -> 5 - n : n = n + 1; n > 0 -> 1 : n = 0").process(), FiniteChain
    )
    even = Process("n : 0..; true -> 1 : n = n + 2; n > 0 -> 3 : n = n - 2").process()
    assert even.occurs((10**9,)) and not even.occurs((10**9 + 1,))
    assert Process(CATASTROPHES).load == 0


def test_a_phase_that_high_levels_never_have_is_no_reason_to_refuse():
    off = "n < 40 and on == 0 -> n + 1 : n = n + 1; n == 40 and on == 0 -> 1 : on = 1"
    on = "on == 1 -> 1 : n = n + 1; n > 0 and on == 1 -> 2 : n = n - 1; n == 0 -> 1 : on = 0"
    chain = Process(f"n : 0..; on : 0..1; {off}; {on}").process()
    assert (chain.phases, chain.load) == ([(1,)], sympy.Rational(1, 2))


@pytest.mark.parametrize(
    ("text", "error", "cause"),
    [
        (f"{UP}; true -> 2 : n = n - 1", InputError, "line 3 .* state n = 0, n would become -1, outside"),
        (f"{UP}; m : 0..2; n > 50 -> 2 : m = m + 1", InputError, "line 4 .* m = 2, m would become 3"),
        (f"{UP}; n > 0 -> 2 : n = n/2", InputError, "state n = 1, n would become 1/2"),
        (f"{UP}; n > 0 -> 901/2 - n : n = n - 1", InputError, "line 3 .* state n = 451, the rate is -0.5"),
        (f"{UP}; n > 0 -> 1/(n - 3)**2 : n = n - 1", InputError, "state n = 3, there is a division by zero"),
        (
            "n : 0..2; n == 0 -> 1 : n = 1; n == 0 -> 1 : n = 2",
            InputError,
            "closed classes.* n = 1, .* n = 2",
        ),
        (
            f"{UP}; m : 0..2; n > 0 -> 2 : n = n - 1; n > 30 and m == 0 -> 1 : m = 1; m == 0 -> 1 : m = 2",
            InputError,
            "several closed classes",
        ),
        (f"{UP}; n > onn -> 1 : n = 0; on : 0..1", UnsupportedError, "line 3 .*onn .* Did you mean on?"),
        (f"{UP}; n > 0 -> 2 : n = floor(n/2)", UnsupportedError, "line 3 .*update keeps changing.*Covered"),
        (f"{UP}; n > 1 -> n : n = n - 2", UnsupportedError, "line 3 .*never repeat. Covered"),
        (f"{UP}; m : 0..1; true -> 1 : m = 1 - m; true -> n*m : n = n - 1", UnsupportedError, "with m = 1"),
        (f"{UP}; n > 2*floor(n/2) -> 5 : n = n - 1", UnsupportedError, "line 3 .*may never repeat.*Covered"),
    ],
)
def test_a_fault_is_named_with_its_line_and_a_state(text, error, cause):
    with pytest.raises(error, match=cause):
        Process(text).process()


def test_a_fault_in_a_state_that_is_never_reached_is_none_and_its_rule_gets_a_note():
    (note,) = Process("n : 0..9; n < 3 -> 1 : n = n + 1; n > 5 -> -1 : n = 20").process().notes
    assert note.startswith("line 3") and "never fires" in note


@pytest.mark.parametrize(
    ("rules", "condition"),
    [
        ("n > 0 -> 1 : n = n - 1", "n rises by 1 and falls by 1"),
        (
            "m : 0..1; n > 0 and m == 0 -> 9 : n = n - 1; n > 70 -> 1 : m = 1",
            "with m = 1, n rises by 1 and falls by 0",
        ),
        ("n > 0 -> 1/n : n = n - 1", "their ratio tends to"),
        ("n > 0 -> 1 + 1/n : n = n - 1", "their ratio tends to 1,"),
        ("true -> 3*n : n = n + 1; true -> 2*n : n = n - 1", "their ratio tends to 1.5"),
    ],
)
def test_an_unstable_chain_is_refused_with_the_condition_that_fails(rules, condition):
    with pytest.raises(UnstableError, match=re.escape(condition)):
        Process(f"{UP}; {rules}").process().check_stable()


def test_a_stable_chain_with_a_heavy_tail_is_not_called_unstable():
    with pytest.raises(UnsupportedError, match="ratio tends to 1"):
        Process(f"{UP}; n > 0 -> 1 + 2/n : n = n - 1").process().check_stable()


@pytest.mark.parametrize("excess", [0, 1, -1])
def test_stability_over_many_phases_is_decided_exactly_at_its_edge(excess):
    ring = "m : 0..59; true -> 1 : m = (m + 1)*(m < 59); true -> m : n = n + 1"
    chain = Process(f"n : 0..; {ring}; n > 0 -> 59/2 + {excess}/10**30 : n = n - 1").process()
    if excess > 0:
        chain.check_stable()
    else:
        with pytest.raises(UnstableError):
            chain.check_stable()


def test_the_limits_on_states_and_phases_are_refused(monkeypatch):
    monkeypatch.setattr(exploration, "MOST_STATES", 2000)
    monkeypatch.setattr(exploration, "MOST_PHASES", 100)
    for model, cause in [
        (Process(ROOM).subs({"K": 10**12, "a": 1}), "2,000 states"),
        (Process(SERVERS).subs({"c": 10**12, "a": 1}), "2,000 states in its boundary"),
        (Process(f"{UP}; m : 0..150; m < 150 -> 1 : m = m + 1"), "151 phases"),
    ]:
        with pytest.raises(TooLargeError, match=cause):
            model.process()


@pytest.mark.parametrize(
    "expr",
    [
        n**2 - 1000 * n,
        2**n - n**9,
        sympy.sqrt(n) - 30,
        1 / (n - 500) + sympy.Rational(1, 9),
        50 - sympy.floor(n / 7),
    ],
)
def test_a_final_sign_and_a_majorant_hold_from_their_level_on(expr):
    sign, level = final_sign(expr, n, 1)
    size, degree, base = majorant(expr, n, level)
    for k in (level, level + 1, 2 * level, 10 * level):
        assert 0 < sign * expr.subs(n, k) <= float(size.upper()) * sympy.Integer(k) ** degree * base**k


def test_each_of_several_closed_classes_is_named_with_the_line_that_enters_it():
    with pytest.raises(InputError, match=r"line 3 .* n = 1 to the state n = 2, and line 4 .* state n = 3"):
        Process("n : 0..3; n == 0 -> 1 : n = 1; n == 1 -> 1 : n = 2; n == 1 -> 1 : n = 3").process()


@pytest.mark.parametrize("rest", ["", "m == 1 -> 1 : n = n + 1, m = 2; m == 2 -> 1 : n = n - 1, m = 1"])
def test_phases_that_hold_the_level_where_it_is_are_closed_classes_and_no_instability(rest):
    with pytest.raises(InputError, match=r"several closed classes.*line 4"):
        Process(f"n : 0..; m : 0..2; m == 0 -> 1 : n = n + 1; m == 0 -> 1 : m = 1; {rest}").process()


def test_a_transient_class_is_unstable_only_if_the_level_may_never_come_back():
    warming = "n > 0 and m == 0 -> mu : n = n - 1; n == 0 -> 1 : m = 1"
    model = Process(f"{UP}; m : 0..1; {warming}; n > 0 and m == 1 -> 2 : n = n - 1")
    model.subs({"mu": 1}).process().check_stable()
    assert model.subs({"mu": 1}).load == sympy.Rational(1, 2)
    with pytest.raises(UnstableError, match=r"may never reach a steady state.*with m = 0"):
        model.subs({"mu": 0.5}).process().check_stable()


def test_a_critical_branching_process_that_dies_out_is_not_called_unstable():
    rules = "m == 0 -> 1 : n = 1, m = 1; true -> n : n = n + 1; true -> n : n = n - 1"
    with pytest.raises(UnsupportedError, match="ratio tends to 1"):
        Process(f"n : 0..; m : 0..1; {rules}").process().check_stable()


@pytest.mark.parametrize("gap", ["1e-3", "1e-9", "1e-15", "1e-30"])
def test_stability_is_decided_on_both_sides_of_its_limit(gap):
    """The server works in one of seven phases that are equally likely."""
    phases = "m : 0..6; m < 6 -> 3/7 : m = m + 1; m > 0 -> 3/7 : m = m - 1"
    text = f"n : 0..; {phases}; n > 0 and m == 2 -> 1 : n = n - 1; true -> 1/7 {{}} : n = n + 1"
    Process(text.format(f"- {gap}")).process().check_stable()
    for excess in (f"+ {gap}", ""):
        with pytest.raises(UnstableError):
            Process(text.format(excess)).process().check_stable()
