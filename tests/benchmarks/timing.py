"""Processor time, taken fairly.

The clock is that of the one thread that works. The clock of the process moves only in ticks of some
milliseconds while a limit on processor time is set, and just after.
"""

import time


def race(*runners, seconds=1.0):
    """Return each runner's least time and its answer.

    They take turns, so a busy machine slows them alike. The first run fills the caches of kernels and
    state indices, and counts only for a runner that is too slow to repeat.
    """
    best, answers, spent = [float("inf")] * len(runners), [None] * len(runners), [0.0] * len(runners)
    for turn in range(10):
        for j, run in enumerate(runners):
            until = spent[j] + seconds / 10
            while spent[j] < (until if spent[j] < seconds or (turn < 3 and best[j] < 10 * seconds) else 0):
                start = time.thread_time()
                answers[j] = run()
                took = time.thread_time() - start
                best[j], spent[j] = min(best[j], took), spent[j] + took
    return list(zip(best, answers, strict=True))


def duration(seconds):
    scale, unit = next((x for x in ((1, "s"), (1e-3, "ms")) if seconds >= x[0]), (1e-6, "µs"))
    return f"{seconds / scale:.3g} {unit}"
