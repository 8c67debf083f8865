"""The examples in the README and in the docs run, and print what they show."""

import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path

import pytest

import derive
import numeric
from numeric.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page):
    """Yield the language, the text and the first line's number of each fenced block."""
    text = page.read_text(encoding="utf-8")
    for found in BLOCK.finditer(text):
        body = re.sub(f"(?m)^{found[1]}", "", found[3])
        yield found[2], body, text.count("\n", 0, found.start(3))


def shows(shown, printed):
    """Say whether the lines shown are those printed, where ``...`` stands for any text, or none."""
    shown, printed = (re.sub(r"(?m) +$", "", text).strip("\n") + "\n" for text in (shown, printed))
    pieces = (re.escape(piece) for piece in re.split(r"(?m)^ *\.\.\.\n|\.\.\.", shown))
    return re.fullmatch(".*".join(pieces), printed, re.DOTALL) is not None


def run_python(text, names, page, line):
    if ">>>" not in text:
        exec(compile("\n" * line + text, str(page), "exec"), names)  # noqa: S102
        return
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), line)
    test.globs, report = names, []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)


def run_console(text, capsys):
    """Run each ``$ productform`` line. ``$ cat FILE`` shows a file, which is written for the lines after."""
    for example in re.split(r"(?m)^\$ ", text)[1:]:
        command, _, shown = example.replace("\\\n", "").partition("\n")
        program, *words = shlex.split(command, comments=True)
        if program == "cat":
            Path(words[0]).write_text(shown, encoding="utf-8")
        if program != "productform":
            continue
        capsys.readouterr()
        redirected = ">" in words
        status = main(words[: words.index(">")] if redirected else words)
        out, err = capsys.readouterr()
        if redirected:
            Path(words[-1]).write_text(out, encoding="utf-8")
        assert status == (2 if shown.startswith("error:") else 1 if "refuted" in shown else 0), command + err
        printed = err + out if shown.startswith(("error:", "note:")) else out
        assert not shown.strip() or shows(shown, printed), f"$ {command}\n{printed}"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.parent == ROOT else pytest.mark.slow)
        for page in PAGES
    ],
)
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    names = {"__name__": "__main__"}
    for language, text, line in blocks(page):
        if language in ("python", "pycon"):
            run_python(text, names, page, line)
        elif language == "console":
            run_console(text, capsys)


def modules_with_examples():
    paths = (path for package in ("derive", "numeric") for path in sorted((ROOT / package).rglob("*.py")))
    found = (path.relative_to(ROOT).with_suffix("") for path in paths if ">>> " in path.read_text("utf-8"))
    return [".".join(path.parts).removesuffix(".__init__") for path in found]


@pytest.mark.slow
@pytest.mark.parametrize("name", modules_with_examples())
def test_the_examples_in_the_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert outcome.attempted and not outcome.failed


def test_every_public_function_and_class_has_an_example():
    modules = (derive, numeric, derive.vandermonde, derive.recurrences, numeric.plots)
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    own = {name: x for name, x in public.items() if inspect.isfunction(x) or inspect.isclass(x)}
    assert [name for name, x in own.items() if ">>> " not in (x.__doc__ or "")] == []


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Return the anchors that GitHub gives to the headings of a page."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(text, source):
    links = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`[^`\n]*`", "", text))
    targets = [(source.parent / path if path else source, anchor) for path, anchor in links]
    return [(to.name, at) for to, at in targets if not to.exists() or (at and at not in anchors(to))]


def ragged_rows(text):
    """Return the rows with more or fewer cells than their heading. A bar in a code span ends a cell too."""
    tables = [table.splitlines() for table in re.findall(r"(?m)(?:^\|.*\n)+", text)]
    bars = re.compile(r"(?<!\\)\|").findall
    return [row for table in tables for row in table if len(bars(row)) != len(bars(table[0]))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_no_broken_link_and_no_table_that_hides_a_cell(page):
    assert broken_links(prose(page), page) == []
    assert ragged_rows(prose(page)) == []


def test_a_broken_link_and_a_bare_bar_are_found():
    text = "[a](docs/none.md), [b](#none), [c](#manual), [d](docs/errata.md#references)"
    assert broken_links(text, PAGES[0]) == [("none.md", ""), ("README.md", "none")]
    assert ragged_rows("| a |\n|---|\n| b \\| c |\n| `d | e` |\n") == ["| `d | e` |"]


def test_the_readme_lists_every_page_and_every_page_that_a_file_names_exists():
    pages = {page.name for page in PAGES[1:]}
    assert set(re.findall(r"\(docs/([\w-]+\.md)", prose(PAGES[0]))) == pages
    for pattern in ("derive/**/*.py", "numeric/**/*.py", "tests/*/**/*.py", "notebooks/*.ipynb"):
        for path in ROOT.glob(pattern):
            assert set(re.findall(r"docs/([\w-]+\.md)", path.read_text("utf-8"))) <= pages, path


def test_the_formula_in_the_readme_is_what_the_command_above_it_prints(capsys):
    found = list(blocks(PAGES[0]))
    place = [language for language, _, _ in found].index("math")
    assert main(shlex.split(found[place - 1][1])[2:]) == 0
    assert f"\\begin{{equation}}\n{found[place][1]}\\end{{equation}}" in capsys.readouterr().out


def test_an_example_with_a_wrong_or_missing_line_does_not_pass():
    assert shows("a\n...\nc 0.77...", "a\nb\nb\nc 0.7766\n")
    assert not shows("a\n...\nd", "a\nb\nc\n")
    assert not shows("a\nc", "a\nb\nc\n")
