"""What every paper's steps must do: fail when spoilt, accept rearrangements, and keep their statuses."""

import sympy

from derive.evidence import ForOneStatement

THIRD = sympy.Rational(1, 3)


def spoilt(statement):
    """Yield statements that each differ from this one in one relation, made false."""
    if isinstance(statement, sympy.Tuple | sympy.And):
        for place, part in enumerate(statement.args):
            for wrong in spoilt(part):
                yield sympy.Tuple(*statement.args[:place], wrong, *statement.args[place + 1 :])
    elif isinstance(statement, sympy.Eq):
        left, right = statement.args
        yield from (sympy.Eq(left, wrong, evaluate=False) for wrong in _changed(right, left))
        if isinstance(left, sympy.MatrixBase) or left.has(sympy.Piecewise):
            yield from (sympy.Eq(wrong, right, evaluate=False) for wrong in _changed(left, right))
        elif right != 0 and left != 0:
            yield sympy.Eq(-left, right, evaluate=False)
    elif isinstance(statement, sympy.Ne):
        yield sympy.Eq(*statement.args, evaluate=False)
        yield sympy.Ne(statement.lhs, statement.lhs, evaluate=False)
    else:
        yield sympy.Lt(statement.gts, statement.lts, evaluate=False)
        yield sympy.Le(statement.lts + 10**6, statement.gts, evaluate=False)
        yield sympy.Le(statement.lts, -(10**6), evaluate=False)


def _changed(side, other):
    if isinstance(side, sympy.MatrixBase):
        for place in range(len(side)):
            for wrong in _changed(side[place], other[place] if isinstance(other, sympy.MatrixBase) else 1):
                yield sympy.ImmutableMatrix(*side.shape, [*side[:place], wrong, *side[place + 1 :]])
        return
    yield side + THIRD
    if side != 0 and other != 0:
        yield side * sympy.Rational(11, 10)
    for pieces in side.atoms(sympy.Piecewise):
        for place, (piece, condition) in enumerate(pieces.args):
            wrong = (*pieces.args[:place], (piece + THIRD, condition), *pieces.args[place + 1 :])
            yield side.xreplace({pieces: sympy.Piecewise(*wrong)})


def rearranged(statement):
    """Yield the statement with its sides swapped, with its terms moved, and multiplied through."""
    for change in (
        lambda r: r.reversed.func(r.rhs, r.lhs, evaluate=False) if r.reversed.is_Relational else r,
        lambda r: r.func(r.lhs - r.rhs, r.rhs - r.rhs, evaluate=False),
        lambda r: r.func(3 * r.lhs, 3 * r.rhs, evaluate=False),
    ):
        yield _each_relation(statement, change)


def _each_relation(statement, change):
    if isinstance(statement, sympy.Tuple | sympy.And):
        return sympy.Tuple(*(_each_relation(part, change) for part in statement.args))
    # Moving the terms of x = x would leave 0 = 0, which no step accepts.
    return statement if statement.lhs == statement.rhs else change(statement)


def assert_spoilt_steps_fail(steps):
    """Require that each step stands, and that it fails with any one of its relations spoilt."""
    assert {step.name: step.evidence.detail for step in steps if step.status == "failed"} == {}
    # A proof that takes no statement refuses every other one, and would pass this test for nothing.
    assert [step.name for step in steps if isinstance(step.establish.run, ForOneStatement)] == []
    survivors = [
        (step.name, wrong)
        for step in steps
        for wrong in spoilt(step.statement)
        if step.judge(wrong).status != "failed"
    ]
    assert survivors == []


def assert_rearranged_steps_stand(steps):
    """Require that each step keeps its status when its relations are written in another way."""
    lost = [
        (step.name, other, evidence)
        for step in steps
        for other in rearranged(step.statement)
        if (evidence := step.judge(other)).status != step.status
    ]
    assert lost == []


def assert_statuses(steps, *, proved="", checked="", cited=""):
    """Require exactly these steps with these statuses. Each argument is names, separated by spaces."""
    names = {"proved": proved, "checked": checked, "cited": cited}
    expected = {name: status for status, text in names.items() for name in text.split()}
    assert {step.name: step.status for step in steps} == expected
