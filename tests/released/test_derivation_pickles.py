"""A derivation that commit 55b7bd7 pickled opens, keeps its statuses, and still judges other statements."""

import base64
import json
import pickle
import zlib
from pathlib import Path

import sympy

STORED = json.loads(Path(__file__).with_name("derivation-pickle.json").read_text())


def test_a_released_derivation_of_m_m_1_opens_and_judges():
    steps = pickle.loads(zlib.decompress(base64.b64decode(STORED["pickle"])))
    assert {step.name: step.status for step in steps} == STORED["statuses"]
    empty, idle = steps["normalisation"].statement.args
    assert steps["normalisation"].judge(sympy.Eq(2 * empty, 2 * idle)).status == "proved"
    assert steps["normalisation"].judge(sympy.Eq(empty, 2 * idle)).status == "failed"
    assert steps["lemma_4"].name == "lemma_4"  # a step of the general method, which is derived on demand
