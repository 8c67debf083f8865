"""The searches of small and of large graphs, against the transitive closure."""

import numpy as np
import pytest

from derive.processes import graphs


@pytest.mark.parametrize("few", [0, 1000])
def test_closed_classes_are_the_states_that_lead_back_from_everywhere(few, monkeypatch):
    monkeypatch.setattr(graphs, "FEW_LINKS", few)
    random, size = np.random.default_rng(0), 9
    for _ in range(40):
        sources, targets = random.integers(size, size=(2, random.integers(20)))
        paths = np.eye(size, dtype=bool)
        paths[sources, targets] = True
        paths = np.linalg.matrix_power(paths, size)
        closed = {tuple(np.flatnonzero(row)) for i, row in enumerate(paths) if paths[row, i].all()}
        assert graphs.closed_classes(size, sources, targets) == sorted(map(list, closed))
        reached = graphs.breadth_first(size, sources, targets, [2, 5])
        assert sorted(reached) == np.flatnonzero(paths[2] | paths[5]).tolist()
