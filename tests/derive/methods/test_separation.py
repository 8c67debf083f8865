import pytest
import sympy

from derive import Coxian, Erlang, Hyperexponential, PhaseType, UnsupportedError
from derive.methods.separation import (
    cyclic_branch,
    eigen_polynomial,
    left_eigenvector,
    renewal_branch,
    two_state_branches,
)

e, w, z, a, b, q = sympy.symbols("e w z a b q", positive=True)
LAWS = [
    Coxian([a, b, 3], [q, 0]),
    Hyperexponential([q, 1 - q], [a, b]),
    PhaseType([1, 0], [[-a - 1, a], [b, -b]]),
]


@pytest.mark.parametrize("law", LAWS)
def test_a_servers_branch_is_the_determinant_and_eigenvector_of_its_marked_matrix(law):
    chain = law.renewal(-1)
    shifted = e * sympy.eye(chain.size) - chain.matrix(w)
    branch = renewal_branch(law.starts, law.subgenerator, law.exit_rates, e)
    for polynomial in (branch.poles - w * branch.zeros, eigen_polynomial(chain, e, w)):
        assert sympy.expand(polynomial - shifted.det()) == 0
    for vector in (branch.vector, left_eigenvector(chain, e, w, law.starts)):
        assert (
            (sympy.Matrix([vector]) * shifted - shifted.det() * sympy.Matrix([law.starts]))
            .expand()
            .is_zero_matrix
        )


@pytest.mark.parametrize("jump", [1, -1])
@pytest.mark.parametrize("stages", [1, 2, 5])
def test_an_erlang_cycle_has_geometric_eigenvectors(stages, jump):
    chain = Erlang(stages, a).renewal(jump)
    branch = cyclic_branch(chain, z)
    row = sympy.Matrix([branch.vector])
    assert (row * chain.matrix(branch.w) - branch.eigenvalue * row).expand().is_zero_matrix


def test_unequal_stages_are_no_cycle():
    with pytest.raises(UnsupportedError):
        cyclic_branch(Coxian([1, 2, 3], [0, 0]).renewal(-1), z)


def test_two_state_branches_are_the_eigenvalues():
    matrix = Coxian([5, 2], [0.25]).renewal(-1).matrix(sympy.Rational(1, 3))
    near, far = two_state_branches(matrix, matrix.det())
    assert [sympy.radsimp(near).expand(), far] == sorted(matrix.eigenvals(), reverse=True)
