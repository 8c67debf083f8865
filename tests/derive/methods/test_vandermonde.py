import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from derive import InputError
from derive.methods import vandermonde
from derive.methods.vandermonde import Family

fractions = st.fractions(-5, 5, max_denominator=7)
x, b = sympy.IndexedBase("x"), sympy.IndexedBase("b")
n, j = sympy.symbols("n j", integer=True, positive=True)


@given(
    st.lists(st.tuples(fractions.filter(bool), fractions), min_size=1, max_size=6, unique_by=lambda p: p[0]),
    st.integers(-2, 2),
)
def test_solution_and_determinant_agree_with_elimination(pairs, first):
    nodes, right = zip(*pairs, strict=True)
    matrix = vandermonde.matrix(nodes, first)
    assert list(vandermonde.solve(nodes, right, first)) == list(matrix.LUsolve(sympy.Matrix(right)))
    assert vandermonde.determinant(nodes, first) == matrix.det()


def test_symbolic_and_complex_nodes_solve_their_system():
    for nodes in ([x[1], x[2], x[3]], [1j, -1j, 0.5]):
        right = sympy.Matrix([b[0], b[1], b[2]])
        residual = vandermonde.matrix(nodes) * sympy.Matrix(vandermonde.solve(nodes, right)) - right
        assert residual.applyfunc(sympy.simplify).is_zero_matrix


@pytest.mark.parametrize("size", [1, 2, 4])
def test_formulas_for_any_number_of_nodes_give_those_for_a_list(size):
    family, nodes = Family(lambda i: i**2 + 1, n), [i**2 + 1 for i in range(1, size + 1)]
    inverse = vandermonde.matrix(nodes, 1).inv()

    def at(formula, place=1):
        return formula.subs({n: size, j: place}).doit().expand()

    assert at(vandermonde.determinant(family, 1)) == vandermonde.matrix(nodes, 1).det()
    for place in range(1, size + 1):
        row = inverse[place - 1, :]
        assert at(vandermonde.null_weight(family, j, 1), place) == row[-1]
        assert at(vandermonde.lagrange(family, j, 7), place) == nodes[place - 1] * row.dot(
            [7**i for i in range(size)]
        )
        assert at(vandermonde.weight(family, j, lambda i: i + 3, 1), place) == row.dot(
            [i + 3 for i in range(size)]
        )


def test_a_product_does_not_capture_the_callers_index():
    i = sympy.Symbol("i", integer=True)
    assert vandermonde.null_weight(Family(lambda i: i, 3), i).subs(i, 2).doit() == -1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2, 1.0], [1, 2, 3]), "twice"),
        (([0, 1], [1, 2], 1), "a node is 0"),
        (([1, 2], [1]), "same length"),
    ],
)
def test_a_singular_or_misshapen_system_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        vandermonde.solve(*arguments)


@pytest.mark.parametrize(
    "pair",
    [
        ("sqrt(3 + 2*sqrt(2))", "1 + sqrt(2)"),
        ("exp(2*pi*I/3)", "(-1 + sqrt(3)*I)/2"),
        ("t/(t + 1)", "1 - 1/(t + 1)"),
        ("sin(t)**2", "1 - cos(t)**2"),
        ("0.1", "1/10"),
    ],
)
def test_equal_nodes_are_refused_however_they_are_written(pair):
    nodes = [7, *map(sympy.sympify, pair)]
    with pytest.raises(InputError, match="twice"):
        vandermonde.solve(nodes, [1, 2, 3])
    with pytest.raises(InputError, match="twice"):
        vandermonde.lagrange(vandermonde.Family(nodes.__getitem__, 3, start=0), 0, 1)
    assert vandermonde.determinant(nodes) == 0


def test_close_nodes_are_not_equal_and_floats_are_decimals():
    tiny = sympy.Rational(1, 10**80)
    nodes = [sympy.sqrt(3 + 2 * sympy.sqrt(2)), 1 + sympy.sqrt(2) + tiny]
    assert abs((vandermonde.solve(nodes, [0, 1])[1] * tiny).evalf(20, maxn=400) - 1) < 1e-15
    assert vandermonde.solve([sympy.Float(0.1), 0.3], [1, sympy.Float(0.2)]) == (sympy.S.Half,) * 2
