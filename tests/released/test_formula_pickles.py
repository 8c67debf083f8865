"""Closed forms pickle by the modules of their classes, so those classes have to stay where they are.

``formula-pickles.json`` holds compressed pickles that commit 55b7bd7 wrote.
"""

import base64
import json
import pickle
import zlib
from pathlib import Path

import pytest

import derive
import numeric
from tests.tolerance import approx

*FINITE, SERIES = json.loads(Path(__file__).with_name("formula-pickles.json").read_text())


def opened(entry):
    return pickle.loads(zlib.decompress(base64.b64decode(entry["pickle"])))


@pytest.mark.parametrize("entry", FINITE, ids=lambda entry: entry["model"])
def test_a_released_closed_form_opens_and_gives_the_value_of_solve(entry):
    form = opened(entry)
    point = {symbol.name: {"rho": 0.7, "c": 3}[symbol.name] for symbol in form.symbols}
    expected = getattr(numeric.solve(entry["model"], point), entry["quantity"])
    assert float(form.short().evaluate(point)) == approx(expected, rel=1e-10)
    assert "where" in form.text()


def test_a_released_series_is_displayed_and_still_has_no_value():
    form = opened(SERIES)
    assert "roots of the trees" in " ".join(form.text(full=True).split())
    with pytest.raises(derive.UnsupportedError, match="has no end"):
        form.evaluate({"rho": 0.7})
