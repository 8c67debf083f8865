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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_an_example_with_a_wrong_or_missing_line_does_not_pass():
    assert shows("a\n...\nc 0.77...", "a\nb\nb\nc 0.7766\n")
    assert not shows("a\n...\nd", "a\nb\nc\n")
    assert not shows("a\nc", "a\nb\nc\n")
