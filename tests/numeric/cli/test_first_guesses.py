"""A newcomer's first guess is refused with a command or a call, and that runs."""

import json
import math
import re
import shlex
from pathlib import Path

import pytest

import derive
import numeric
from derive import Erlang, Exponential, Poisson, Queue, fit, parse
from tests.tolerance import approx

WAIT = 9 / 14  # of M/M/2 with lambda = 3 and mu = 2, by Erlang's C formula


def hints(run, guess):
    status, out, err = run(*shlex.split(guess))
    assert (status, out) == (2, "")
    found = [shlex.split(command) for command in re.findall(r"(?m): productform (.*)$", err)]
    assert found, err
    return found


@pytest.mark.parametrize(
    "guess",
    [
        "solve M/M/2 --set lambda=3 --set mu=2",
        "solve M/M/2 --set λ=3 --set μ=2",
        "solve M/M/2 --lambda 3 --mu=2",
        "solve M/M/2 lambda=3 mu=2",
        "solve M/M/1 --servers 2 --lam 3 --service-time 0.5",
        "solve M/M/c -c 2 --interarrival 1/3 --service-rate 2",
        "solve M/M/2 --erlangs 1.5 --mu 2",
        "solve M/M/2 --utilization 0.75 --mu 2",
        "solve M/M/2 --load 1.5 --mean-service 0.5",
        "solve M/M/2 --load 75 --mean-service 0.5",
        "solve M/M/2 0.75 --mean-service 0.5",
        "solve M/M/2 --arrival-rate 180/h --mean-service 0.5min",
        "solve M/M/2 --arrival-rate 3000/s --mean-service 0.5ms",
        "solve M/M/2 --arrival-rate 3000/ms --mean-service 0.5us",
        "solve M/M/2 --arrival-rate 72/day --mean-service 0.5hours",
        "solve MM2 --lambda 3 --mu 2",
        "solve M-M-2 --lambda 3 --mu 2",
        "solve Poisson/Exp/2 --lambda 3 --mu 2",
        "solve M/M/2-FCFS --lambda 3 --mu 2",
        "solve Erlang-C --servers 2 --lambda 3 --mu 2",
        "solve Queue(Poisson(lambda),Exponential(mu),2) --lambda 3 --mu 2",
        "simulate M/M/2 --lambda 3 --mu 2",
        "M/M/2 --lambda 3 --mu 2",
    ],
)
def test_the_hint_gives_the_queue_that_was_meant(run, guess):
    (hint,) = hints(run, guess)
    assert json.loads(run(*hint, "--json").out)["mean_wait"] == approx(WAIT, rel=1e-10)


@pytest.mark.parametrize(
    "guess",
    [
        "solve M/M/2",
        "solve M/M/2 --lambda 3",
        "solve M/M/2 --arrival-rate 3",
        "solve M/M/2 --capacity 5 --rho 0.8",
        "solve E2/E3/4 --service-time 5",
        "solve M/fit(1,0.5)/1",
        "solve M/M --load 0.5",
        "solve M/M/1/PS --load 0.5",
        "solve M/G/2 --load 0.5",
        "solve G/G/1",
        "solve M/H2/2 --load 0.5 --scv 4",
        "solve M/C3/2 --load 0.5",
        "solve M/PH/2 --load 0.5",
        "solve M/U/1 --load 0.5",
        "solve M/Erlang2/1 --load 0.5",
        "solve M/E(2)/1 --load 0.5",
        "solve MMPP/M/2 --load 0.5",
        "solve MAP/M/1 --load 0.5",
        "solve M^X/M/2 --load 0.5",
        "solve M/M/3+M",
        "solve erlang_a",
        "solve ErlangB --load 0.5",
        "solve M/M/3/10+M --load 0.9",
        "solve M/M/2 --load 0.5:0.9:3",
        "formula M/M/1",
        "formula M/M/1 --load 0.5",
        "formula M/M/1 mean_wait --latex",
        "formula M/M/1 -q mean_wait",
        "plot M/M/1 --load 0.5",
        "help",
        "sweep M/M/1 --lambda 0.1:0.15:2 --mu 0.2",
        "check M/M/1 mean_wait=lambda/(mu*(mu-lambda)) --points 4",
        "threshold M/M/1 lambda mean_wait<=5 --mean-service 5",
    ],
)
def test_the_hint_runs(run, guess):
    assert [run(*hint).status for hint in hints(run, guess)] == [0]


@pytest.mark.parametrize(
    ("guess", "empty"),
    [
        ("solve M/M/inf --lambda 3 --mu 2", math.exp(-1.5)),
        ("solve M/D/∞ --arrival-rate 3 --mean-service 0.5", math.exp(-1.5)),
        ("solve M/M/3+M --lambda 3 --mu 2 --theta 2", math.exp(-1.5)),  # every job leaves at the rate 2
        ("solve Erlang-A --servers 3 --lambda 3 --mu 2 --theta 2", math.exp(-1.5)),
        ("solve M/M/1//2 --lambda 1 --mu 2", 1 / (1 + 1 + 1 / 2)),
    ],
)
def test_the_rules_in_a_hint_are_those_of_the_queue(run, guess, empty):
    (hint,) = hints(run, guess)
    assert json.loads(run(*hint, "--json", "-q", "prob(n == 0)").out)["prob(n == 0)"] == approx(
        empty, rel=1e-10
    )


@pytest.mark.parametrize(
    ("text", "words", "stays"),
    [
        ("# the bank\nM/M/2\n", "--lambda 3 --mu 2", True),
        ("M/M/c", "lambda=3 mu=2 c=2", True),
        ("MM2", "--arrival-rate 3 --mean-service 0.5", False),
        ("Queue(\n  Poisson(lambda),\n  Exponential(mu), 2)", "--lambda 3 --mu 2", True),
    ],
)
def test_a_model_in_a_file_gets_a_hint_that_names_the_file_if_its_text_can_stay(run, text, words, stays):
    Path("bank.txt").write_text(text)
    (hint,) = hints(run, f"solve bank.txt {words}")
    assert (hint[1] == "bank.txt") == stays
    assert json.loads(run(*hint, "--json").out)["mean_wait"] == approx(WAIT, rel=1e-10)


def test_rules_in_a_file_get_a_hint(run):
    Path("line.txt").write_text("n : 0..  # jobs\ntrue -> lambda : n = n + 1\nn > 0 -> mu : n = n - 1\n")
    (hint,) = hints(run, "solve line.txt --lambda 1 --mu 4 -q 'prob(n == 0)' --json")
    assert json.loads(run(*hint).out)["prob(n == 0)"] == approx(3 / 4)


def test_the_servers_of_a_loss_system_are_its_capacity_too(run):
    (hint,) = hints(run, "solve M/M/c/c --servers 3 --erlangs 3")
    terms = [3**n / math.factorial(n) for n in range(4)]  # of Erlang's B formula
    assert json.loads(run(*hint, "--json").out)["prob_loss"] == approx(terms[-1] / sum(terms))


def test_a_coefficient_of_variation_is_squared_in_the_hint(run):
    (hint,) = hints(run, "solve M/H2/1 --load 0.5 --cv 3")
    assert json.loads(run(*hint, "--json").out)["mean_wait"] == approx((1 + 3**2) / 2)  # Pollaczek-Khinchine


def test_an_overload_says_that_the_mean_service_time_was_taken_to_be_one(run):
    assert "mean service time is 1" in run("solve", "M/M/2", "--arrival-rate", "3").err
    for words in ("M/M/2 --arrival-rate 3 --mean-service 2", "M/fit(2,1)/2 --arrival-rate 3"):
        err = run("solve", *words.split()).err
        assert "unstable" in err and "mean service time is 1" not in err


def test_a_rate_of_an_erlang_law_gets_both_readings(run):
    found = [json.loads(run(*hint, "--json").out) for hint in hints(run, "solve M/E2/1 --lambda 1 --mu 4")]
    assert [each["load"] for each in found] == [0.25, 0.5]


@pytest.mark.parametrize(
    "words", ["--mean-service 0.5 --mu 3 --load 0.5", "--load 0.5 -q nothing", "--load 0.5 --colour red"]
)
def test_there_is_no_hint_where_the_meaning_is_open(run, words):
    status, _, err = run("solve", "M/M/2", *words.split())
    assert status == 2 and ": productform" not in err


@pytest.mark.parametrize("name", ["Wq", "W", "Lq", "L", "P0", "E[W]", "P(W>2)", "Pr(N > 3)", "response time"])
def test_a_quantity_under_its_usual_name_is_pointed_to(run, name):
    err = run("solve", "M/M/1", "--load", "0.5", "-q", name).err
    ours = re.search(r"Write (\S+?)\.?\s", err)[1]
    assert run("solve", "M/M/1", "--load", "0.5", "-q", ours).status == 0


@pytest.mark.parametrize(
    ("guess", "load"),
    [
        (lambda: numeric.solve("E2/E3/4", rho=0.9), 0.9),
        (lambda: numeric.solve("E2/E3/4", 0.9), 0.9),
        (lambda: numeric.solve("E2/E3/4", {"load": 0.8}), 0.8),
        (lambda: numeric.solve("E2/E3/4", {"rho": 0.8}, mean_service=5), 0.8),
        (lambda: numeric.solve("M/M/2", {"lambda": 3, "mu": 2}), 0.75),
        (lambda: numeric.solve("M/M/c", lam=3, mu=2, c=2), 0.75),
        (lambda: numeric.solve("M/M/2", arrival_rate=3, mean_service=0.5), 0.75),
        (lambda: numeric.solve("M/M/2", {"arrival_rate": 3, "mean_service": 0.5}), 0.75),
        (lambda: numeric.solve("M/G/1", {"rho": 0.5}), 0.5),
        (lambda: numeric.solve(derive.parse("M/M/1"), rho=0.5), 0.5),
        (lambda: numeric.verify("M/M/1", rho=0.5), 0.5),
    ],
)
def test_the_hint_in_python_is_a_call_that_runs(guess, load):
    with pytest.raises(derive.ProductFormError) as refusal:
        guess()
    (call,) = re.findall(r"(?m): (numeric\..*)$", str(refusal.value))
    found = eval(call, {"numeric": numeric, "derive": derive, "model": derive.parse("M/M/1")})  # noqa: S307
    assert getattr(found, "solution", found).load == approx(load)


def test_a_measure_under_its_usual_name_is_pointed_to_in_python():
    with pytest.raises(AttributeError, match="Write mean_wait"):
        _ = numeric.solve("M/M/1", {"rho": 0.5}).Wq


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (numeric.sweep, ()),
        (numeric.enclose, ("mean_wait",)),
        (numeric.check, ("mean_wait = 1",)),
        (numeric.threshold, ("t", "wait.sf(t) < 0.1")),
    ],
)
def test_a_value_as_a_keyword_is_pointed_to_params(function, arguments):
    with pytest.raises(TypeError, match=r"pass params=\{'rho': 0\.5\}$"):
        function("M/M/1", *arguments, rho=0.5)
    assert function("M/M/1", *arguments, params={"rho": 0.5}) is not None


@pytest.mark.parametrize(
    "guess",
    [
        lambda: derive.closed_form("M/M/2", "mean_wait", arrival_rate=3, mean_service=0.5),
        lambda: derive.closed_form("M/M/c", "mean_wait", {"lambda": 3, "mu": 2, "c": 2}),
        lambda: derive.closed_form("M/M/2", quantity="prob_wait", rho=0.75),
        lambda: derive.closed_form("M/M/2", "prob_wait", params={"load": 0.75}),
        lambda: derive.closed_form(derive.parse("M/M/2"), "prob_wait", rho=0.75),
    ],
)
def test_values_for_a_closed_form_get_a_call_that_gives_erlangs_formula(guess):
    with pytest.raises(TypeError) as refusal:
        guess()
    (call,) = re.findall(r": (derive\..*)$", str(refusal.value))
    form = eval(call, {"derive": derive, "model": derive.parse("M/M/2")})  # noqa: S307
    assert float(form.evaluate()) == approx(WAIT)  # here the mean wait equals the probability of waiting


@pytest.mark.parametrize(
    ("guess", "model"),
    [
        (lambda: derive.derivation("M/M/2", rho=0.75), derive.parse("M/M/2", load=0.75)),
        (lambda: derive.expansion("M/M/c", "mean_wait", "heavy", order=1, c=2), derive.parse("M/M/2")),
    ],
)
def test_values_for_a_derivation_or_an_expansion_get_a_call_that_runs(guess, model):
    with pytest.raises(TypeError) as refusal:
        guess()
    (call,) = re.findall(r": (derive\..*)$", str(refusal.value))
    assert eval(call, {"derive": derive}).model == model  # noqa: S307


ARRIVAL, SERVICE, OPEN = Exponential(3), Exponential(2), parse("M/M/c", mean_service=0.5)
BANK = Queue(ARRIVAL, SERVICE, servers=2)


@pytest.mark.parametrize(
    ("guess", "meant"),
    [
        (lambda: parse("E2/E3/4", rho=0.9), Queue(Erlang(2, rate=7.2), Erlang(3, mean=1), 4)),
        (lambda: parse("M/M/2", 0.75, mean_service=0.5), BANK),
        (lambda: parse("M/M/2", {"lambda": 3, "mu": 2}), BANK),
        (lambda: parse("M/M/c", arrival_rate=3, mu=2, c=2), BANK),
        (lambda: parse("Queue(Poisson(lambda), Exponential(2), 2)", lam=3), BANK),
        (lambda: OPEN.subs(rho=0.75, c=2), BANK),
        (lambda: OPEN.subs({"c": 2}, load=0.75), BANK),
        (lambda: OPEN.subs("c", 2), parse("M/M/2", mean_service=0.5)),
        (lambda: Queue(ARRIVAL, SERVICE, c=2), BANK),
        (lambda: Queue(ARRIVAL, SERVICE, s=2, K=5), Queue(ARRIVAL, SERVICE, 2, capacity=5)),
        (lambda: Queue(lam=3, service_time=0.5, c=2), BANK),
        (lambda: Queue("M/M/2"), parse("M/M/2")),
        (lambda: Exponential(mu=2), SERVICE),
        (lambda: Poisson(lam=3), ARRIVAL),
        (lambda: Erlang(stages=2, mu=3), Erlang(2, rate=3)),
        (lambda: fit(1, cs2=0.5), Erlang(2, mean=1)),
    ],
)
def test_a_keyword_that_builds_no_model_gets_a_call_that_builds_the_one_that_was_meant(guess, meant):
    with pytest.raises(TypeError) as refusal:
        guess()
    (call,) = re.findall(r"[Tt]ry: (.*)$", str(refusal.value))
    names = {"derive": derive, "model": OPEN, "arrival": ARRIVAL, "service": SERVICE}
    assert eval(call, names | {name: getattr(derive, name) for name in derive.__all__}) == meant  # noqa: S307


def test_a_keyword_in_model_text_gets_the_text_that_was_meant():
    with pytest.raises(derive.InputError) as refusal:
        parse("Queue(Poisson(3), [Exponential(2), Exponential(1/3)], K=5)")
    meant = Queue(ARRIVAL, [SERVICE, Exponential(mean=3)], capacity=5)
    assert parse(str(refusal.value).partition("Try: ")[2]) == meant


@pytest.mark.parametrize(
    ("guess", "message"),
    [
        (lambda: Queue(ARRIVAL, SERVICE, rho=0.5), "no argument rho. It takes arrival, service, servers, "),
        (lambda: Queue(ARRIVAL, SERVICE, c=2, s=3), "no argument c. It takes"),
        (lambda: Queue(ARRIVAL, SERVICE, sevrers=2), r"Did you mean servers\?"),
        (lambda: Queue(ARRIVAL), "missing 1 required"),
        (lambda: Erlang(2, mu=3), "If mu is the rate of each stage"),
        (lambda: derive.Lognormal(mu=0, sigma=1), "It takes mean and scv"),
        (lambda: derive.Gamma(2, 1), "^Gamma takes only shape without a keyword. It also takes mean=$"),
        (lambda: OPEN.subs(mu=2), "no symbol mu: its symbols are c, rho"),
        (lambda: parse("M/M/1", colour=2), "It takes arrival_rate, mean_service and load"),
    ],
)
def test_a_keyword_whose_meaning_is_open_is_told_what_there_is(guess, message):
    with pytest.raises(TypeError, match=message):
        guess()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("fit(1, cv=2)", "the square of the cv"),
        ("Lognormal(1, var=2)", "the variance over the squared mean"),
        ("Gamma(2, scale=3)", "It takes the mean"),
        ("Hyperexponential(mean=1, scv=2)", r"use fit\(mean, scv\)"),
    ],
)
def test_another_parameter_of_a_distribution_is_not_taken_for_a_slip(call, message):
    with pytest.raises(derive.InputError, match=message):
        parse(call)
    with pytest.raises(TypeError, match=message):
        eval(f"derive.{call}")  # noqa: S307


def test_a_formula_says_how_it_takes_its_values():
    form = derive.closed_form("M/M/1", "mean_wait")
    with pytest.raises(TypeError, match=r"pass params=\{'rho': 0\.5\}$"):
        form.evaluate(rho=0.5)
    with pytest.raises(derive.InputError, match=r"as in \{'rho': \.\.\.\}$"):
        form.evaluate(0.5)


def test_several_values_are_pointed_to_sweep():
    with pytest.raises(derive.InputError, match=r"use numeric\.sweep"):
        numeric.solve("M/M/1", {"rho": [0.5, 0.6]})


def test_a_method_under_its_usual_name_is_pointed_to(run):
    for name in ("wait.quantile(0.9)", "wait.median"):
        assert "Write wait.ppf(" in run("solve", "M/M/1", "--load", "0.5", "-q", name).err
    with pytest.raises(AttributeError, match=r"Write number\.var\(\)"):
        numeric.solve("M/M/1", {"rho": 0.5}).number.variance()


def test_a_command_is_not_told_of_pythons_arguments(run):
    assert run("solve", "M/M/1").err.startswith("error: no value is given for rho. Try this")
