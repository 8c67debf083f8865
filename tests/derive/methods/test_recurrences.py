import mpmath
import pytest
import sympy

from derive import InputError, UnsupportedError
from derive.methods.recurrences import Banded, Recurrence, minors
from derive.proofs import proved
from tests.tolerance import approx

n = sympy.Symbol("n", integer=True, positive=True)
x, t = sympy.symbols("x t")
h = sympy.Function("h")
CHEBYSHEV = Banded(n, {-1: 1, 0: -x, 1: 1}, corner={(2, 1): 2})


@pytest.mark.parametrize(
    "family",
    [
        CHEBYSHEV,
        Banded(n, {0: n, 1: x}),
        Banded(n, {0: n, 1: x}, corner={(2, 1): 5}),
        Banded(n, {-1: n, 0: x, 1: 2}, corner={(3, 3): 7, (1, 4): 1, (4, 1): 2}),
        Banded(n, {-2: n, -1: 3, 0: x, 1: n + 1}),
        Banded(n, {-1: n, 0: x, 1: 2, 3: n**2}),
        Banded(n, {0: x + n, 1: -n}, first_column=n**2),
        Banded(n, {-1: 3, 0: x, 1: -n}, first_column=n),
        Banded(n, {-2: 1, -1: 2, 0: x, 1: 3, 2: 5}),
        Banded(n, {-2: 1, -1: 2, 0: 7, 1: 3, 2: 5}, corner={(1, 1): 0, (2, 3): 1}),
    ],
)
def test_the_derived_recurrence_gives_the_determinants(family):
    for order, value in family.determinants(h).unroll(10).items():
        assert value.subs(x, 11) == family.matrix(order).subs(x, 11).det()


def test_a_changed_last_row_is_expanded_in_the_unchanged_minors():
    assert CHEBYSHEV.last_row(h, {(0, 0): 1 - x}) == (1 - x) * h(n - 1) - h(n - 2)
    assert CHEBYSHEV.last_row(h, {(-1, 0): 2}) == -x * h(n - 1) - 2 * h(n - 2)


def test_minors_of_a_full_hessenberg_matrix():
    matrix = sympy.Matrix(5, 5, lambda i, j: (i + 2) ** j + x * i if j <= i + 1 else 0)
    assert minors(matrix) == minors(matrix.T) == [matrix[:k, :k].det().expand() for k in range(6)]
    with pytest.raises(InputError, match="superdiagonal"):
        minors(sympy.ones(3))


def test_a_right_closed_form_is_proved_and_a_wrong_one_fails():
    chain = Recurrence(h, n, (t + 1 / t) * h(n - 1) - h(n - 2), (2, t + 1 / t))
    assert proved(chain.residuals(lambda k: t**k + t**-k), "").status == "proved"
    assert proved(chain.residuals(lambda k: 2 * t**k), "").status == "failed"
    assert proved(chain.residuals(lambda k: t**k + t**-k + k * (k - 1)), "").status == "failed"


def test_induction_goes_through_sums_and_products():
    a, i, j = sympy.IndexedBase("a"), *sympy.symbols("i j", integer=True)
    chain = Recurrence(h, n, a[n] * h(n - 1) + sympy.Product(a[i], (i, 1, n - 1)), (0,))

    def closed(k, power=1):
        return sympy.Product(a[i], (i, 1, k)) * sympy.Sum(a[j] ** -power, (j, 1, k))

    assert proved(chain.residuals(closed), "").status == "proved"
    assert proved(chain.residuals(lambda k: closed(k, 2)), "").status == "failed"


def test_a_solution_that_others_outgrow_keeps_its_digits():
    bessel = Recurrence(
        h, n, 2 * (n - 1) / x * h(n - 1) - h(n - 2), (sympy.besselj(0, x), sympy.besselj(1, x))
    )
    found = bessel.evaluate(60, {x: 0.5}, digits=30)
    assert mpmath.mp.dps == 15
    with mpmath.workdps(40):
        assert abs(found / mpmath.besselj(60, 0.5) - 1) < 1e-30


def test_an_exact_zero_is_found_and_a_tiny_term_is_not_taken_for_one():
    assert CHEBYSHEV.determinants(h).evaluate(2, {x: sympy.sqrt(2)}) == 0
    tiny = Recurrence(h, n, h(n - 1) - 1, (1 + sympy.Rational(1, 10**200),)).evaluate(1)
    assert float(tiny) == approx(1e-200, rel=1e-14, abs=0)


def test_rules_that_cannot_be_run_are_refused():
    with pytest.raises(InputError, match="not among the terms before"):
        Recurrence(h, n, h(n - 2), (1,)).unroll(3)
    with pytest.raises(UnsupportedError, match="not linear"):
        Recurrence(h, n, h(n - 1) ** 2, (2,)).unroll(3)
    with pytest.raises(InputError, match="a value for x"):
        CHEBYSHEV.determinants(h).evaluate(4)
    with pytest.raises(UnsupportedError, match="constant"):
        Banded(n, {-2: n, 0: 1, 2: 1}).determinants(h)


def test_the_index_of_a_product_captures_no_entry():
    i, order = sympy.symbols("i n", integer=True)
    banded = Banded(order, {0: 3, 1: i}, first_column=1)
    found = banded.determinants(sympy.Function("h")).unroll(4)[4]
    assert sympy.expand(found - banded.matrix(4).det()) == 0


def test_floats_are_the_decimals_that_were_typed():
    y, k, c = sympy.Function("y"), sympy.Symbol("k", integer=True), sympy.Symbol("c")
    tenth = sympy.Rational(1, 10)
    typed = Recurrence(y, k, 1.1 * y(k - 1) - 0.1 * y(k - 2), (1, sympy.Float(0.1)))
    assert typed.unroll(30)[30] == tenth**30
    assert abs(typed.evaluate(30) * 10**30 - 1) < 1e-14
    assert [sympy.simplify(r) for r in typed.residuals(lambda j: 0.1**j if j.is_Symbol else tenth**j)] == [
        0
    ] * 3
    general = Recurrence(y, k, (1 + c) * y(k - 1) - c * y(k - 2), (1, 0.1))
    assert abs(general.evaluate(30, {c: sympy.Float(0.1)}) * 10**30 - 1) < 1e-14
    banded = Banded(k, {-1: 0.1, 0: 1.1, 1: 1.0}, corner={(1, 1): 0.1})
    assert banded.determinants(y).unroll(30)[30] == tenth**30
    assert minors(sympy.Matrix([[0.1, 1], [0.1, 1.1]]))[2] == tenth**2
