"""Taking all states of a box at once gives the description that the walk from state to state gives."""

from random import Random

import pytest

from derive import Process
from derive.errors import ProductFormError
from derive.processes import exploration, firing, graphs
from tests.rule_examples import SETUP, random_rules, rules_text


def described(text):
    try:
        chain = Process(text).process()
    except ProductFormError as error:
        return type(error), str(error)
    moves = [chain.moves(state) for state in chain.states]
    above = [getattr(chain, name, None) for name in ("first", "phases", "steps", "resets", "pattern")]
    return type(chain), chain.states, moves, above, chain.notes, set(chain.assumed)


TEXTS = [
    SETUP,
    "n : 0..9; m : -1..7; n < 9 -> (9 - n)*a : n = n + 1; "
    "true -> n*(m < 7) : n = n - 1, m = m + 1; m > 0 -> 1/m : m = 0",
    "n : 0..99; true -> 1 : n = n + 2; n > 0 -> 1 : n = 0",
    "n : 0..99; n < 90 -> 50 - n : n = n + 3; n > 0 -> 1 : n = 0",
    "n : 0..99; n < 40 -> 1 : n = n + 2; n > 0 -> 1/(n - 7)**2 : n = 0; n == 77 -> 1 : n = 200",
    "n : 0..; true -> 1 : n = n + 1; n > 0 -> 2 : n = n - 1; n**9 > 10**12 -> 1 : n = 0",
    *(rules_text(*random_rules(Random(seed))) for seed in range(25)),
]


@pytest.mark.parametrize("text", TEXTS, ids=range(len(TEXTS)))
def test_boxes_and_shared_tails_change_nothing(text, monkeypatch):
    monkeypatch.setattr(exploration, "_FEW", 0)
    monkeypatch.setattr(firing, "_FEW_PHASES", 0)
    at_once = described(text)
    monkeypatch.setattr(exploration, "_FEW", 200)
    monkeypatch.setattr(exploration, "_LARGEST_BOX", 0)
    monkeypatch.setattr(graphs, "FEW_LINKS", 0)
    monkeypatch.setattr(firing, "_FEW_PHASES", 1000)
    assert at_once == described(text)


def test_values_past_the_range_of_machine_integers_stay_exact():
    chain = Process("n : 10**20..; true -> 1 : n = n + 1; n > 10**20 -> 2 : n = n - 1").process()
    assert chain.states == [(10**20,), (10**20 + 1,)]
