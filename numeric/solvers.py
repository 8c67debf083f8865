"""``solve``: give the symbols their values, refuse what has no steady state, and pick the method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from derive import values
from derive.errors import InputError, TooLargeError, UnstableError, UnsupportedError
from derive.global_precision import thread_safe
from derive.models.base import Description, Model
from derive.models.process import Process
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.processes.ruled import RuleChain
from derive.text.models import a_model
from derive.values import Params
from numeric.batch_axis import BatchAxis
from numeric.solution import Solution
from numeric.steady_state import MAX_TERMS, Problem

MOST_DIGITS = 10_000


def bind(model: Model | str, params: Params | None) -> Model:
    """Return the model with a value for every symbol, if it then has a steady state."""
    bound = a_model(model) if params is None else a_model(model).subs(params)
    if bound.symbols:
        names = [str(symbol.name) for symbol in bound.symbols]
        flag = "--load 0.9" if names[0] == "rho" else f"--set {names[0]}=VALUE"
        raise InputError(
            f"no value is given for {', '.join(names)}: pass params={{{names[0]!r}: VALUE}}, "
            f"or {flag} on the command line{bound.rules.slips if isinstance(bound, Process) else ''}"
        )
    if isinstance(process := bound.checked_process(), RuleChain):
        process.check_stable()  # without the exact load, which over many phases takes long
        return bound
    if bound.load.is_Rational and bound.load.p < bound.load.q:  # SymPy's own comparison is slow
        return bound
    if bound.load.free_symbols:
        raise InputError(
            f"the load of {type(bound).__name__} is {bound.load}, with symbols that are not among its "
            f"arguments: hand every parameter of process() to _store"
        )
    if not bound.stable_at_any_load and values.sign(bound.load - 1) != -1:
        raise UnstableError(bound.instability())
    return bound


def checked_digits(digits: object) -> int | None:
    """Return a number of digits that can be asked for."""
    if digits is None:
        return None
    count = whole_number(digits, "digits")
    if count > MOST_DIGITS:
        raise TooLargeError(f"digits is {count:,}, past the limit of {MOST_DIGITS:,}")
    return count


def whole_number(value: object, name: str) -> int:
    """Return an option that must be a positive integer."""
    if type(value) is int and value > 0:
        return value
    count = values.order(value, name)
    if not count.is_Integer:
        raise InputError(f"{name} must be a positive integer, not {count}")
    return int(count)


def _solution(model: Model, digits: int | None, max_terms: int, options: Mapping[str, Any]) -> Solution:
    """Pick the fastest solver that accepts the model's process. Each is imported only when it is needed."""
    process = model.process()
    if isinstance(process, QuadrantWalk):
        from numeric.compensation.factored import with_matrix
        from numeric.compensation.problems import RoutingProblem
        from numeric.compensation.solution import RoutingSolution

        return RoutingSolution(with_matrix(RoutingProblem(model, max_terms, **options)), digits)
    if options:
        raise InputError(f"{type(model).__name__} takes no option {next(iter(options))}")
    if isinstance(process, RoomProcess):
        from numeric.separation.room.solution import ListedRoom, RoomSolution

        return RoomSolution(ListedRoom(model, max_terms), digits)
    if isinstance(process, RuleChain):
        from numeric.rules.solution import RuleSolution, rule_problem

        return RuleSolution(rule_problem(model, max_terms), digits)
    if isinstance(process, GeneralServiceProcess):
        from numeric.separation.general_service.solution import GeneralServiceQueue, GeneralServiceSolution

        return GeneralServiceSolution(GeneralServiceQueue(model, max_terms), digits)
    if not isinstance(process, QueueProcess):
        from numeric.separation.structured.factored import process_problem
        from numeric.separation.structured.solution import StructuredSolution

        return StructuredSolution(process_problem(model, max_terms), digits)
    if process.gaps is None:
        from numeric.separation.factored.problem import with_factor

        if process.renewal_arrivals:
            from numeric.separation.phase_arrivals.phase_arrivals import PhaseQueue

            return Solution(with_factor(model, max_terms, PhaseQueue), digits)
        from numeric.separation.markovian.problem import MarkovianSolution, markovian_problem

        return MarkovianSolution(with_factor(model, max_terms, markovian_problem), digits)
    from numeric.separation.renewal.embedded.problem import with_chain

    return Solution(with_chain(model, max_terms, _with_general_gaps), digits)


def _with_general_gaps(model: Model, max_terms: int) -> Problem:
    """Return the problem of the product forms, for a queue whose gaps are not phase-type."""
    process = model.process()
    assert isinstance(process, QueueProcess)
    if process.batch:
        from numeric.separation.renewal.batches import BatchQueue

        return BatchQueue(model, max_terms)
    if process.erlang_server:
        from numeric.separation.renewal.single_server import ErlangQueue

        return ErlangQueue(model, max_terms)
    from numeric.separation.renewal.multi_server import RenewalQueue

    return RenewalQueue(model, max_terms)


def takes_shortcut(solution: Solution) -> bool:
    """Say whether a solution's numbers may come from a matrix factor, and not from its product forms."""
    return solution._problem.is_shortcut


def without_shortcut(solution: Solution) -> Solution:
    """Return a new default solution of the same model, whose numbers all come from its product forms."""
    problem = solution._problem
    while problem.is_shortcut:
        problem = problem.fallback
    return type(solution)(problem, None)


def batch_axis(process: Description) -> type[BatchAxis] | None:
    """Pick the solver for many points at once of a process with symbols, if there is one."""
    if isinstance(process, GeneralServiceProcess):
        from numeric.separation.general_service.batch_axis import GeneralServiceAxis

        return GeneralServiceAxis
    if isinstance(process, QueueProcess) and not process.gaps:
        from numeric.separation.factored.batch_axis import FactoredAxis

        return FactoredAxis
    if isinstance(process, QueueProcess):
        from numeric.separation.renewal.embedded.problem import EmbeddedAxis

        return EmbeddedAxis
    if isinstance(process, LevelProcess) and not isinstance(process, QueueProcess):
        from numeric.separation.structured.batch_axis import ProcessAxis

        return ProcessAxis
    if isinstance(process, QuadrantWalk):
        from numeric.compensation.batch_axis import RoutingAxis

        return RoutingAxis
    if isinstance(process, RoomProcess):
        from numeric.separation.room.batch_axis import RoomAxis

        return RoomAxis
    if isinstance(process, RuleChain):
        from numeric.rules.batch_axis import RuleAxis

        return RuleAxis
    return None


@thread_safe
def solve(
    model: Model | str,
    params: Params | None = None,
    digits: int | None = None,
    *,
    max_terms: int = MAX_TERMS,
    **options: Any,
) -> Solution:
    """Find the steady state of a model. Every number that it gives has the promised digits, or is refused.

    Args:
        model: A model, or text such as ``"E2/E3/4"``.
        params: The value of each of the model's symbols, by symbol or by name.
        digits: The number of correct significant digits. By default numbers are floats with 10 of them;
            with this argument they are mpmath numbers.
        max_terms: The most product forms to allow. The other limits on a model's size grow with it.
        **options: For ``ShortestDelay``, the ``depth`` of the trees of compensation terms and the value
            ``n_bar`` of m + n from which they are used. By default both follow from the digits.

    Returns:
        The solution. Each of its quantities is computed when it is first asked for.

    Raises:
        InputError: If a symbol has no value, or an argument is outside its domain.
        UnstableError: If the load is 1 or more, and the capacity is unlimited.
        TooLargeError: If the model is past a limit on its size.
        UnsupportedError: If no solver accepts the model.

    Example:
        >>> import numeric
        >>> solution = numeric.solve("E2/E3/4", {"rho": 0.9})
        >>> round(solution.mean_wait, 8)
        0.77668675
    """
    try:
        bound = bind(model, params)
        return _solution(bound, checked_digits(digits), whole_number(max_terms, "max_terms"), options)
    except (InputError, UnstableError, UnsupportedError) as refusal:
        from numeric.hints import add_hint  # only a refusal needs it

        add_hint(refusal, "solve", model, params, options)
        raise
