"""The command: time a range of seeds, print each ratio as it comes, and sum them up."""

import argparse
import math
import sys
import time
from statistics import geometric_mean
from typing import NamedTuple

import numeric
from derive import ProductFormError
from numeric.crosscheck.subject import Undecided
from tests.benchmarks.population import baselines
from tests.benchmarks.population.drawing import FAMILIES, Case, draw_case, family_of
from tests.benchmarks.stress.limits import OutOfTime, time_limit
from tests.benchmarks.timing import duration, race

SIZE_CLASSES = (30, 300, 3000)


class Timing(NamedTuple):
    """``ours`` is infinite if we gave no answer. ``theirs`` is None if no direct solver gave the same one."""

    case: Case
    ours: float
    theirs: float | None
    remark: str

    @property
    def ratio(self):
        return self.theirs / self.ours

    def __str__(self):
        return f"{self.case.name} at load {self.case.load}"


def _first_run(run, seconds):
    """Return the processor time and the answer, or infinity and the reason why there is none."""
    start = time.thread_time()
    try:
        with time_limit(seconds):
            answer = run()
    except (OutOfTime, Undecided, ProductFormError) as obstacle:
        return math.inf, str(obstacle)[:60] or f"no answer in {seconds:g} s"
    return time.thread_time() - start, answer


def time_case(case, limit):
    model = case.model()
    fresh = (
        case.model if case.family == "rules" else lambda: model
    )  # a Process keeps the states that it found
    chain, peer = baselines.chain(model), baselines.most_queue(model)
    runners = {"ours": lambda: numeric.solve(fresh()).summary(), "chain": lambda: chain(fresh())}
    first = {name: _first_run(run, limit) for name, run in runners.items()}
    (ours, summary), (theirs, expected) = first.values()
    if math.isinf(theirs):
        return Timing(case, ours, None, f"the chain: {expected}")
    if math.isinf(ours):
        return Timing(case, ours, theirs, summary)
    for name, value in expected.items():  # the chain's error may be absolute
        if not math.isclose(summary[name], value, rel_tol=1e-6, abs_tol=1e-12):
            return Timing(case, ours, None, f"THE ANSWERS DIFFER: {name} is {summary[name]} or {value}")
    if peer:
        took, wait = _first_run(peer, 2 * theirs + 0.01)
        if math.isfinite(took) and math.isclose(summary["mean_wait"], wait, rel_tol=1e-6, abs_tol=1e-12):
            runners["most-queue"], first["most-queue"] = peer, (took, wait)
    again = {name: run for name, run in runners.items() if first[name][0] < 1}
    times = {name: took for name, (took, _) in first.items()}
    times |= {name: took for name, (took, _) in zip(again, race(*again.values(), seconds=0.03), strict=True)}
    ours, which = times.pop("ours"), min(times, key=times.get)
    return Timing(case, ours, times[which], which)


def _row(label, timings):
    ratios = [timing.ratio for timing in timings]
    worst = min(timings, key=lambda timing: timing.ratio)
    mean = geometric_mean(ratios) if worst.ratio else 0
    slow = sum(ratio < 0.5 for ratio in ratios)
    return (
        f"| {label} | {len(ratios)} | {mean:.3g} | {slow} | {worst.ratio:.2g} ({worst}) | {max(ratios):.3g} |"
    )


def print_summary(timings):
    print("\n| Models | Number | Geometric mean | Below 0.5 | Worst | Best |\n|---|---|---|---|---|---|")
    groups = {family: [t for t in timings if t.case.family == family] for family in FAMILIES}
    for low, high in zip((0, *SIZE_CLASSES), (*SIZE_CLASSES, math.inf), strict=True):
        label = f"more than {low:,} states" if math.isinf(high) else f"{low + 1:,} to {high:,} states"
        groups[label] = [t for t in timings if low < t.case.size <= high]
    for label, members in (groups | {"all": timings}).items():
        if members:
            print(_row(label, members))


def plot(timings, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for family, marker in zip(FAMILIES, "osD^vPX*<>", strict=True):
        members = [t for t in timings if t.case.family == family]
        sizes, ratios = [t.case.size for t in members], [t.ratio for t in members]
        axes.loglog(sizes, ratios, marker, markersize=5, alpha=0.8, label=family.replace("-", " "))
    axes.axhline(1, color="black", linewidth=0.8)
    axes.axhline(0.5, color="black", linewidth=0.8, linestyle=":")
    axes.set(xlabel="states up to the first repeating level", ylabel="times faster than a direct solver")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main(arguments):
    """Return the exit status, which is 1 if two answers differed."""
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks population", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=240, help="the number of seeds, over all families")
    parser.add_argument("--family", nargs="+", default=FAMILIES, choices=FAMILIES, help="time only these")
    parser.add_argument("--seeds", nargs="+", type=int, help="time only these seeds, and print their text")
    parser.add_argument("--limit", type=float, default=10, help="processor seconds for one solve")
    parser.add_argument("--plot", metavar="FILE", help="draw the ratio against the size")
    options = parser.parse_args(arguments)
    timings, differed = [], False
    for seed in options.seeds or range(options.first, options.first + options.count):
        if family_of(seed) not in options.family:
            continue
        timing = time_case(case := draw_case(seed), options.limit)
        differed |= "DIFFER" in timing.remark
        against = timing.remark
        if timing.theirs is not None:
            timings.append(timing)
            against = f"{timing.ratio:.3g} times {duration(timing.theirs)} ({timing.remark})"
        print(f"{seed}: {timing}, {case.size} states: {duration(timing.ours)}; {against}", file=sys.stderr)
        if options.seeds:
            print(f'    parse("{case.text}").subs({{"a": "{case.speed}"}})', file=sys.stderr)
    print_summary(timings)
    if options.plot:
        plot(timings, options.plot)
    return int(differed)
