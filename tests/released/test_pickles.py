"""Pickles of the first release open whole, and new ones name public objects only.

``pickles-1.json`` was written by commit 8cfdeb9, with the value that each object gave there.
"""

import base64
import copy
import io
import json
import pickle
import re
from pathlib import Path

import pytest

import derive
import numeric
from numeric.separation.markovian.problem import MarkovianSolution
from tests.setup_queue import SetupQueue
from tests.tolerance import approx

STORED = json.loads(Path(__file__).with_name("pickles-1.json").read_text())
PLAIN_TUPLES = ("term", "node", "approx")
NOW_A_SUBCLASS = {"batches": MarkovianSolution}


def opened(entry):
    return pickle.loads(base64.b64decode(entry["pickle"]))


def asked(thing, question):
    """Follow a question such as ``mean()`` or ``['mean_wait'][1]``."""
    for key, name, call in re.findall(r"\['?(\w+)'?\]|(\w+)(\(\))?", question):
        thing = thing[int(key) if key.isdigit() else key] if key else getattr(thing, name)
        thing = thing() if call else thing
    return float(thing)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.partition(".")[0] not in ("derive", "numeric"), f"the pickle names {module}.{name}"
        return super().find_class(module, name)


def again(thing):
    return PublicOnly(io.BytesIO(pickle.dumps(thing))).load()


@pytest.mark.parametrize("entry", STORED["records"], ids=lambda entry: entry["text"][:30])
def test_a_released_model_or_law_opens(entry):
    assert opened(entry) == derive.parse(entry["text"]) == again(opened(entry))


@pytest.mark.parametrize("entry", STORED["numbers"], ids=lambda entry: entry["name"])
def test_a_released_solution_or_sweep_opens_and_is_stored_anew_by_public_names(entry):
    thing = opened(entry)
    others = [] if entry["name"] in PLAIN_TUPLES else [again(thing), copy.copy(thing), copy.deepcopy(thing)]
    for each in (thing, *others):
        assert isinstance(each, type(thing))
        assert each is thing or type(each) is NOW_A_SUBCLASS.get(entry["name"], type(thing))
        assert asked(each, entry["ask"]) == approx(entry["value"], rel=1e-10)


def test_the_law_of_the_jobs_in_a_busy_period_pickles():
    served = numeric.solve("M/M/1", {"rho": 0.75}).busy_period.served
    assert again(served).mean() == approx(4, rel=1e-10)


def test_a_model_of_ones_own_pickles_with_its_solution():
    solution = again(numeric.solve(SetupQueue(1, 2, 1)))
    assert solution.model == SetupQueue(1, 2, 1)
    assert solution.mean_number == approx(2, rel=1e-10)


def test_a_moved_module_has_no_names_but_its_classes():
    with pytest.raises(ImportError):
        from derive.routing import Nothing  # noqa: F401
    with pytest.raises(ImportError):
        import numeric.queues.nothing  # noqa: F401
