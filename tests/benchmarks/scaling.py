"""Growth with size, memory, more digits, and the time to start."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import numeric
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from tests.benchmarks.queues import baseline, family
from tests.benchmarks.timing import duration, race

HEADINGS = ("Measure", "Found", "Target")
_MEASURED = """
import re, time, numpy, numeric
start = time.process_time()
{}
print(time.process_time() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def ratio(name, ours, other, most, shown=duration):
    found = f"{ours / other:.3g} ({shown(ours)} against {shown(other)})"
    return name, found, f"at most {most}" + (", missed" if ours / other > most else "")


def in_new_process(code):
    """Return the processor time of some code with empty caches, and the process's peak memory in GB."""
    printed = subprocess.run([sys.executable, "-c", _MEASURED.format(code)], check=True, capture_output=True)
    seconds, kilobytes = map(float, printed.stdout.split())
    return seconds, kilobytes * 1024 / 1e9


def wall_time(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def rows():
    few, many = (family(text).subs({"rho": 0.9}) for text in ("E10/C2/15", "E100/C2/15"))
    times = race(lambda: numeric.solve(many).mean_wait, lambda: numeric.solve(few).mean_wait)
    yield ratio("E100/C2/15 over E10/C2/15", times[0][0], times[1][0], 12)

    def sweep(points):
        return lambda: numeric.sweep(
            "E2/E2/2", {"rho": np.linspace(0.3, 0.99, points)}, "mean_wait", progress=False
        )

    times = race(sweep(100_000), sweep(10_000), seconds=2)
    yield ratio("100,000 points of E2/E2/2 over 10,000", times[0][0], times[1][0], 12)

    seconds, memory = in_new_process("numeric.sweep('E2/E2/2', {'rho': numpy.linspace(0.3, 0.99, 10**6)})")
    missed = ", missed" if memory > 1 else ""
    yield (
        "A million points of E2/E2/2, all scalar measures",
        f"{duration(seconds)}, {memory:.2f} GB",
        f"under 1 GB{missed}",
    )

    for asked in ("mean_wait", "summary()"):
        seconds, memory = in_new_process(f"numeric.solve('E5/E5/10', {{'rho': 0.9}}).{asked}")
        yield f"E5/E5/10 in a new process, `{asked}`", f"{duration(seconds)}, {memory:.2f} GB", ""

    model = family("E4/E4/6").subs({"rho": 0.9})
    (ours, answer), chain = race(
        lambda: numeric.solve(model, digits=50).mean_wait, lambda: QueueChain(model).mean_wait
    )
    theirs, expected, _ = baseline(model, chain)
    assert abs(answer / expected - 1) < 1e-9
    yield ratio("E4/E4/6 with `digits=50` over the float64 baseline", ours, theirs, 20)

    commands = [
        (Path(sys.executable).with_name("productform"), "solve", "E2/E3/4", "--load", "0.9"),
        (sys.executable, "-c", "import sympy, scipy.linalg"),
    ]
    times = np.min([[wall_time(*command) for command in commands] for _ in range(7)], 0)
    yield ratio("`productform solve E2/E3/4` over importing SymPy and SciPy", *times, 2)
