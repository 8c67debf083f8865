"""Put one seed's questions to ``numeric``, and judge each answer by the reference and by an enclosure."""

import math
import random
import time
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import mpmath
from flint import arb, ctx, fmpq

import numeric
from derive import ProductFormError
from tests.benchmarks.stress import proofs
from tests.benchmarks.stress.drawing import draw_model
from tests.benchmarks.stress.limits import LIMIT, REFERENCE_LIMIT, OutOfTime, time_limit
from tests.benchmarks.stress.questions import TIMES, draw_questions, exact
from tests.benchmarks.stress.reference.accuracy import Reference, Unknown
from tests.benchmarks.stress.rooms import draw_room_questions
from tests.benchmarks.stress.rules import draw_rule_questions

VERDICTS = RIGHT, WRONG, REFUSED, CRASHED, NOT_JUDGED, TIMED_OUT = (
    "right",
    "wrong",
    "refused",
    "crashed",
    "not judged",
    "timed out",
)
OWN_QUESTIONS = {"rules": draw_rule_questions, "finite room": draw_room_questions}
JUDGED_SPEED, OTHER_SPEEDS = 0.7, [0.35, 0.63, 0.77]
"""A sweep multiplies the arrival rate by these over the first, whose point is judged. Two of the others stand
beside it, in any order, so the judged point may follow a lighter, a heavier or an unstable one."""


class Finding(NamedTuple):
    verdict: str
    question: str
    detail: str = ""


class Outcome(NamedTuple):
    seed: int
    family: str
    call: str
    findings: list
    seconds: float
    reference_seconds: float
    proved: int = 0
    """How many of the answers an enclosure has judged."""


def _ball(number):
    """Return an answer exactly, or NaN if it is no finite real number."""
    if not isinstance(number, mpmath.mpf):
        number = number.item() if hasattr(number, "item") else number
        return arb(number) if isinstance(number, int | float) and math.isfinite(number) else arb("nan")
    if not mpmath.isfinite(number):
        return arb("nan")
    sign, mantissa, exponent, _ = number._mpf_
    return arb((int(-mantissa if sign else mantissa), int(exponent)))


def _judge_value(reference, question, got, tolerance):
    """An error that is as near to the tolerance as the reference's own is looked at more closely."""
    for margin in (fmpq(1, 20), fmpq(1, 10**6)):
        expected = reference.value(question.of_reference, tolerance * margin)
        error = abs(got / expected - 1)
        if error < tolerance * (1 - margin):
            return RIGHT, ""
        if not error < tolerance * (1 + margin):
            return WRONG, f"expected {expected.str(30, radius=False)}, off by {error.str(2, radius=False)}"
    raise Unknown


def _judge_quantile(reference, question, got, tolerance):
    """A quantile is right if the distribution function passes q within the tolerance of it."""
    name, q = question.path.removesuffix(".ppf"), exact(question.arguments[0])
    law = attrgetter(name)

    def reaches(x):
        x = x if name in TIMES else int(x.floor())
        return reference.value(lambda solution: 1 - q - law(solution).sf(x), 1e-3) > 0

    if got >= 0:
        low, high = got.fmpq() / (1 + tolerance), got.fmpq() / (1 - tolerance)
        if reaches(high) and (got == 0 or not reaches(low)):
            return RIGHT, ""
    if reaches(fmpq(0)):
        return WRONG, "expected 0"
    high = fmpq(1)
    while not reaches(high):
        high *= 256
    while reaches(high / 256):
        high /= 256
    low = high / 256
    while high - low > high * tolerance / 100:
        middle = (low + high) / 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return WRONG, f"expected {arb(high).str(2 + len(str(tolerance.q)), radius=False)}"


def judge(reference, question, answer, digits, seconds=REFERENCE_LIMIT):
    """Return the finding on an answer that should have a relative error within 0.5 * 10**-digits."""
    compare = _judge_quantile if question.path.endswith(".ppf") else _judge_value
    try:
        with ctx.workprec(256), time_limit(seconds):
            verdict, detail = compare(reference, question, _ball(answer), fmpq(1, 2 * 10**digits))
    except (Unknown, OutOfTime):
        verdict, detail = NOT_JUDGED, ""
    shown = mpmath.nstr(answer, digits + 5) if isinstance(answer, mpmath.mpf) else answer
    return Finding(verdict, str(question), f"got {shown}, {detail}".removesuffix(", "))


def with_second_judge(finding, answer, ball, digits):
    """Return the finding once an enclosure has had its say. An answer that either judge rejects is wrong."""
    right = proofs.is_right(_ball(answer), ball, digits)
    if right is False:
        return Finding(WRONG, finding.question, f"{finding.detail}, but it is proved to be {ball.str(30)}")
    if right and finding.verdict == WRONG:
        return finding._replace(detail=f"{finding.detail}; but an enclosure agrees with the answer")
    return finding._replace(verdict=RIGHT) if right else finding


def _solver(model, digits):
    """Return the call as text, and the function that answers a question."""
    solution = cache(lambda: numeric.solve(model.text(), digits=digits))

    def answer(question):
        try:
            return question.of(solution())
        except OutOfTime:
            solution.cache_clear()  # it was stopped at any point of its work
            raise

    return f'solve("{model.text()}", digits={digits})', answer


def _sweeper(draw, model, digits, questions):
    speeds, place = draw.sample(OTHER_SPEEDS, 2), draw.randrange(3)
    speeds.insert(place, JUDGED_SPEED)
    text, params = model.text(f"*a/{JUDGED_SPEED}"), {"a": speeds}
    result = cache(lambda: numeric.sweep(text, params, map(str, questions), digits=digits, progress=False))

    def answer(question):
        value = result()[str(question)][place]
        if mpmath.isnan(value) and result().reasons[place]:
            raise ProductFormError(result().reasons[place])
        return value

    return f'sweep("{text}", {params}, [QUANTITY], digits={digits})[QUANTITY][{place}]', answer


def _ask(answer, question, seconds):
    """Return the answer, or the finding that there is none."""
    try:
        with time_limit(seconds):
            return answer(question)
    except OutOfTime:
        return Finding(TIMED_OUT, str(question))
    except ProductFormError as error:
        return Finding(REFUSED, str(question), f"{type(error).__name__}: {error}")
    except Exception as error:
        return Finding(CRASHED, str(question), f"{type(error).__name__}: {error}")


def run_seed(seed, limit=LIMIT, enclosed=True):
    """Return the findings on one seed's model."""
    started, draw = time.process_time(), random.Random(seed)
    family, model = draw_model(draw)
    # The truncation of the routing chain is too dear for 25 digits.
    digits = draw.choices([None, 12, 25], [8, 1, 0 if family == "routing" else 1])[0]
    swept, reference = draw.random() < 0.12, Reference(model)
    questions = OWN_QUESTIONS.get(family, draw_questions)(draw, model, reference)
    if swept and family != "process":
        questions = [q for q in questions if not q.path.startswith(("busy_period", "level", "first_passage"))]
        call, answer = _sweeper(draw, model, digits, questions)
    else:
        call, answer = _solver(model, digits)
    asked, answers = time.process_time(), []
    for question in questions:
        # A question gets most of the time that is left, so that a slow one does not hide all the others.
        left = asked + limit - time.process_time()
        answers.append(_ask(answer, question, 0.7 * left if left > 0.3 * limit else 0))
    seconds = time.process_time() - asked
    findings, end = [], started + seconds + REFERENCE_LIMIT
    for question, got in zip(questions, answers, strict=True):
        share = max((end - time.process_time()) / 2, 0.2)
        findings.append(
            got if isinstance(got, Finding) else judge(reference, question, got, digits or 10, share)
        )
    answered = [place for place, got in enumerate(answers) if not isinstance(got, Finding)]
    proved = {}
    if enclosed:
        balls = proofs.enclosures(model.text(), [questions[place] for place in answered], digits or 10)
        proved = {place: ball for place, ball in zip(answered, balls, strict=True) if ball is not None}
    for place, ball in proved.items():
        findings[place] = with_second_judge(findings[place], answers[place], ball, digits or 10)
    judging = time.process_time() - started - seconds
    return Outcome(seed, family, call, findings, seconds, judging, len(proved))
