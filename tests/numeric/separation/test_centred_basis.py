"""Product forms in the centred basis, against the stress run's reference, which draws no model so large."""

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

import numeric
from numeric.precision.adaptive import spread, tolerance
from numeric.precision.arithmetic import FLOAT
from numeric.separation.roots import modes
from numeric.solvers import without_shortcut
from tests.benchmarks.stress.models import ONE, Markovian, Queue, coxian, exponential
from tests.benchmarks.stress.reference.accuracy import Reference

SLOWLY_MODULATED = Markovian([fmpq_mat([[0, 1], [2, 0]]) / 100, fmpq_mat([[3, 0], [0, 2]]) / 2])
SERVERS = 4
STATES = [
    (jobs, 0, tuple(min(jobs, SERVERS) * (phase == busy) for phase in range(4)))
    for jobs in (2, SERVERS, SERVERS + 9)
    for busy in range(4)
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arrivals", "rates", "first_exit"),
    [(SLOWLY_MODULATED, [3, 2, 5, 400], ONE / 4), (exponential(ONE), [3, 2, 5, 1], 1 - ONE / 10**7)],
    ids=["a fast phase", "rare phases"],
)
def test_the_estimate_covers_the_error_of_each_configuration(arrivals, rates, first_exit, monkeypatch):
    service = coxian(list(map(fmpq, rates)), [first_exit, ONE / 2, ONE / 3])
    model = Queue(arrivals.with_mean(service.mean / SERVERS * 5 / 4), [(service, SERVERS)])
    reference, built, build = Reference(model, (160, 224)), [], modes.CentredVectors
    monkeypatch.setattr(modes, "CentredVectors", lambda *parts: built.append(parts) or build(*parts))
    with FLOAT:
        solved = without_shortcut(numeric.solve(model.text()))._problem.steady_state(FLOAT)
        copies = np.column_stack([solved.mean_wait, solved.prob_empty, solved.probabilities(STATES)]).real
        estimates = spread(FLOAT, copies)
    asked = [
        lambda s: s.mean_wait,
        lambda s: s.prob_empty,
        *(lambda s, x=x: s.probability(x) for x in STATES),
    ]
    errors = np.abs([float(reference.value(quantity, 1e-18)) for quantity in asked] / copies[0] - 1)
    assert built
    assert not (errors > estimates).any()  # an estimate of NaN vouches for nothing
    assert (estimates[:3] < tolerance(10)).all()
