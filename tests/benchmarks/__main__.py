"""Measure the speed targets:  python -m tests.benchmarks [SECTION...]

Every figure is a ratio within this run, on one thread, and the answers are compared.
Two more runs have their own options: ``population``, of seeded models, and ``stress``, of the digits.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from tests.benchmarks import (
    arrivals,
    batch_axis,
    cliffs,
    enclosures,
    general_service,
    levels,
    queues,
    room,
    rules,
    scaling,
    shortest_delay,
)
from tests.benchmarks.population import running as population
from tests.benchmarks.stress import running as stress


def routing():
    for name, ours, baseline in shortest_delay.rows():
        yield queues.ratio_row(name, ours, baseline, "chain", 1)


SECTIONS = {
    "solves": (queues.HEADINGS, queues.solves),
    "sweeps": (queues.HEADINGS, queues.sweeps),
    "batch-axis": (queues.HEADINGS, batch_axis.rows),
    "small": (queues.HEADINGS, queues.small),
    "cliffs": (queues.HEADINGS, cliffs.rows),
    "arrivals": (queues.HEADINGS, arrivals.rows),
    "service": (queues.HEADINGS, general_service.rows),
    "room": (queues.HEADINGS, room.against_the_chain),
    "places": (scaling.HEADINGS, room.growth),
    "levels": (scaling.HEADINGS, levels.rows),
    "routing": (queues.HEADINGS, routing),
    "rules": (scaling.HEADINGS, rules.rows),
    "enclosures": (enclosures.HEADINGS, enclosures.rows),
    "scaling": (scaling.HEADINGS, scaling.rows),
}
COMMANDS = {"population": population.main, "stress": stress.main}

if __name__ == "__main__":
    if len(sys.argv) > 1 and sys.argv[1] in COMMANDS:
        sys.exit(COMMANDS[sys.argv[1]](sys.argv[2:]))
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"unknown section {', '.join(unknown)}; the sections are {', '.join(SECTIONS)}")
    for section in sys.argv[1:] or SECTIONS:
        headings, rows = SECTIONS[section]
        print(f"\n## {section}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
        for row in rows():
            print(f"| {' | '.join(row)} |", flush=True)
