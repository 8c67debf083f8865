"""docs/gallery.md is what the toolkit prints. ``python -m tests.test_gallery`` writes it again."""

import re
from pathlib import Path

import pytest

from derive import closed_form, expansion

PAGE = Path(__file__).parents[1] / "docs" / "gallery.md"
OPENING = """# A gallery of formulas

Look here to see what [`closed_form` and `expansion`](formulas.md) can give you. Each formula stands as a
notebook displays it, after the call that gives it, in the [default notation](reference.md#notation).
This page is generated: `python -m tests.test_gallery` writes it, and a test keeps it up to date.
"""
RATES = "Exponential(lambda)"
FORMULAS = [
    ("Erlang's delay formula", "M/M/c", "mean_wait"),
    ("A quantile of the wait", "M/M/c", "wait.ppf(q)"),
    ("The wait of those who wait", "M/M/c", "mean_wait/prob_wait"),
    ("Erlang's loss formula", "M/M/c/c", "prob_loss"),
    ("Pollaczek and Khinchine's formula for Coxian service", "M/C3/1", "mean_wait"),
    ("The number of jobs with any service distribution", "M/G/1", "number.pgf(z)"),
    ("Crommelin's formula", "M/D/c", "mean_wait"),
    ("The busy period", f"Queue({RATES}, Exponential(mu))", "busy_period.transform(s)"),
    ("One exponential server", "GI/M/1", "number.pmf(n)"),
    ("Takács's formula", "GI/M/c", "wait.sf(t)"),
    ("A derivative through a root", "D/M/1", "diff(mean_wait, rho)"),
    ("One Erlang server", "Ek/Er/1", "prob_wait"),
    ("A decay rate", "E2/E2/1", "number.decay_rate"),
    ("Two fitted distributions", "H2/H2/1", "mean_wait"),
    (
        "Two servers with two branches",
        f"Queue({RATES}, Hyperexponential([p, 1 - p], [mu1, mu2]), 2)",
        "mean_wait",
    ),
    ("Two Erlang servers", "E2/E2/2", "mean_wait"),
    ("Four Erlang servers", "E2/E3/4", "mean_wait"),
    ("A server that breaks down", f"BreakdownQueue({RATES}, Exponential(mu), 1, xi, eta)", "mean_number"),
    (
        "Shortest delay with jockeying",
        f"ShortestDelay({RATES}, Exponential(mu), jockeying=True)",
        "mean_wait",
    ),
    ("Light traffic", "M/E3/2", "mean_wait", "light", 4),
    ("Heavy traffic with any interarrival times", "GI/M/1", "mean_wait", "heavy", 0),
    ("Heavy traffic with Erlang distributions", "Ek/Er/1", "mean_wait", "heavy", 0),
]


def page():
    parts = [OPENING]
    for title, *arguments in FORMULAS:
        function = expansion if len(arguments) > 2 else closed_form
        call = f"{function.__name__}({', '.join(map(repr, arguments))})".replace("'", '"')
        # Markdown takes backslashes between dollars for escapes, but leaves those in a fence alone.
        shown = re.sub(r"(?m)^\$\$(.*)\$\$$", r"```math\n\1\n```", function(*arguments)._repr_markdown_())
        parts.append(f"## {title}\n\n`{call}`\n\n{shown}\n")
    return "\n".join(parts)


@pytest.mark.slow
def test_the_gallery_is_what_the_toolkit_prints():
    assert PAGE.read_text("utf-8") == page(), "run python -m tests.test_gallery"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
