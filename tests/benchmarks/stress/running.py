"""The command: run a range of seeds, print the findings as they come, and sum them up by family."""

import argparse
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.benchmarks.stress.drawing import FAMILIES
from tests.benchmarks.stress.judge import CRASHED, NOT_JUDGED, TIMED_OUT, VERDICTS, WRONG, run_seed
from tests.benchmarks.stress.limits import LIMIT


def outcomes(seeds, jobs, limit, enclosed):
    run = partial(run_seed, limit=limit, enclosed=enclosed)
    if jobs == 1:
        yield from map(run, seeds)
    else:
        with ProcessPoolExecutor(jobs) as pool:
            yield from pool.map(run, seeds, chunksize=4)


def print_summary(totals):
    columns = ["models", *VERDICTS, "also enclosed", "seconds", "reference seconds"]
    print(f"\n| family | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for family in [*FAMILIES, "all"]:
        if family in totals:
            print(f"| {family} | {' | '.join(f'{totals[family][name]:,.0f}' for name in columns)} |")


def main(arguments):
    """Return the exit status, which is 1 if a value was wrong or crashed."""
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks stress", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="the number of seeds, each of them a model")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--limit", type=float, default=LIMIT, help="processor seconds for a model")
    parser.add_argument("--no-enclosures", action="store_true", help="leave out the second judge")
    parser.add_argument("--show", nargs="+", default=[], choices=VERDICTS, help="more verdicts to print")
    options = parser.parse_args(arguments)
    if min(options.count, options.jobs, options.limit) <= 0:
        parser.error("--count, --jobs and --limit must be positive")
    totals, seeds = defaultdict(Counter), defaultdict(list)
    drawn = range(options.first, options.first + options.count)
    for outcome in outcomes(drawn, options.jobs, options.limit, not options.no_enclosures):
        for family in (outcome.family, "all"):
            totals[family].update(finding.verdict for finding in outcome.findings)
            totals[family]["also enclosed"] += outcome.proved
            totals[family].update(
                {"models": 1, "seconds": outcome.seconds, "reference seconds": outcome.reference_seconds}
            )
        for verdict in {finding.verdict for finding in outcome.findings}:
            seeds[verdict].append(outcome.seed)
        if shown := [found for found in outcome.findings if found.verdict in (WRONG, CRASHED, *options.show)]:
            print(f"seed {outcome.seed} ({outcome.family}): {outcome.call}")
            for verdict, question, detail in shown:
                print(f"    {verdict}: {question} {detail}", flush=True)
        if totals["all"]["models"] % 50 == 0:
            counts = ", ".join(f"{totals['all'][verdict]:,} {verdict}" for verdict in VERDICTS)
            print(f"up to seed {outcome.seed}: {counts}", file=sys.stderr)
    print_summary(totals)
    for verdict in (WRONG, CRASHED, NOT_JUDGED, TIMED_OUT):
        if seeds[verdict]:
            print(f"\n{verdict}, seeds:", *seeds[verdict])
    return int(totals["all"][WRONG] + totals["all"][CRASHED] > 0)
