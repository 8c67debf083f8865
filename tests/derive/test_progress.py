"""Long work shows one line on a screen and takes it away again. Nothing else ever sees it."""

import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import derive
import numeric
from derive import progress, screens
from derive.global_precision import thread_safe, working_bits
from numeric.cli import main
from numeric.cli.output import echo
from numeric.progress import progress_bar


class Recorder:
    def __init__(self):
        self.lines, self.drawn = [], threading.Event()

    def show(self, text):
        self.lines.append(text)
        self.drawn.set()

    def clear(self):
        self.lines.append("")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.delenv(progress.SETTING, raising=False)
    monkeypatch.setattr(progress.Work, "patience", 0.0)
    monkeypatch.setattr(progress, "_TICK", 0.002)
    progress.timer.stop()
    yield
    progress.timer.stop()
    assert not progress.running and progress.timer.shown is None


@pytest.fixture
def screen(impatient, monkeypatch):
    recorder = Recorder()
    monkeypatch.setattr(screens, "current", lambda: recorder)
    return recorder


@thread_safe
def slow(action):
    return action()


def test_the_timer_says_what_a_silent_call_is_doing_and_clears_it(screen):
    def work():
        progress.doing("the roots")
        with working_bits(4096):
            screen.drawn.clear()
            while not (screen.drawn.wait(30) and "bits" in screen.lines[-1]):
                time.sleep(0.001)

    slow(work)
    assert screen.lines[-2].startswith("slow (") and screen.lines[-2].endswith("the roots, with 4,096 bits")
    assert screen.lines[-1] == ""


@pytest.mark.parametrize(
    ("call", "name", "step"),
    [
        (lambda: numeric.solve("E2/E2/2", {"rho": 0.5}, 30).mean_wait, "Solution.mean_wait", "mean_wait"),
        (lambda: numeric.verify("M/M/1", {"rho": 0.5}, 12), "verify", "done, chain"),
        (lambda: numeric.enclose("M/E2/2", "mean_wait", {"rho": 0.5}), "enclose", "bits"),
        (lambda: numeric.check("M/M/1", "mean_wait > 0", points=2), "check", "done"),
        (lambda: numeric.threshold("M/M/c", "c", "prob_wait < 0.5", {"rho": 0.5}), "threshold", "trying c"),
        (lambda: numeric.sweep("M/M/1", {"rho": [0.5, 0.6]}), "sweep", "0 of 2 done"),
        (lambda: derive.derivation("M/M/3")["product_form"].status, "Step.status", "product_form"),
        (lambda: main(["solve", "M/M/2", "--load", "0.5"]), "solve", "the summary"),
    ],
)
def test_each_call_is_named_with_its_step(screen, monkeypatch, call, name, step):
    def draw_at_each_change(work, attribute, value):
        object.__setattr__(work, attribute, value)
        progress.timer.draw()

    monkeypatch.setattr(progress.Work, "__setattr__", draw_at_each_change)
    call()
    assert any(line.startswith(f"{name} (") and step in line for line in screen.lines), set(screen.lines)
    assert screen.lines[-1] == ""


def test_a_call_that_ends_within_the_patience_shows_nothing(screen, monkeypatch):
    monkeypatch.setattr(progress.Work, "patience", 600.0)
    slow(lambda: time.sleep(0.02))
    assert screen.lines == []


def test_a_long_call_into_flint_is_announced_before_it_stops_the_timer(screen, monkeypatch):
    monkeypatch.setattr(progress.Work, "patience", 600.0)

    def solve(order):
        with progress.linear_system(order, 1, 128):
            return screen.lines.copy()

    assert slow(lambda: solve(10)) == screen.lines == []
    assert slow(lambda: solve(500)) == ["slow (0 s): solving 500 equations"]
    assert screen.lines[1:] == ["slow (0 s): working", ""]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_names_each_long_call_without_the_timer(impatient, monkeypatch):
    monkeypatch.setattr(progress, "_TICK", 600.0)
    monkeypatch.setattr(progress, "_LONG_CALL", 1e4)
    reader, writer = os.openpty()
    with open(writer, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        patch.setenv("TERM", "xterm")
        slow(lambda: numeric.solve("M/E4/2", {"rho": 0.5}, 30).mean_wait)
        print("end", file=terminal)
        written = ""
        while "end" not in written:
            terminal.flush()
            written += os.read(reader, 65536).decode()
    os.close(reader)
    lines = [line.partition("s): ")[2].strip() for line in written.split("\r") if "slow (" in line]
    assert "mean_wait, solving 10 equations, with 148 bits" in lines[::2]
    assert "mean_wait, solving 10 equations, with 180 bits" in lines[::2]
    assert set(lines[1::2]) == {"mean_wait, with 148 bits", "mean_wait, with 180 bits"}


def test_it_can_be_switched_off(screen, monkeypatch):
    with progress_bar("sweep", False), ThreadPoolExecutor(1) as pool:
        screen.lines.clear()
        pool.submit(slow, progress.timer.draw).result()
    monkeypatch.setenv(progress.SETTING, "0")
    slow(progress.timer.draw)
    assert not any(screen.lines)


def test_pipes_and_files_get_nothing_unless_a_log_is_asked_for(impatient, capfd):
    def work(wanted=None):
        with progress_bar("slow", wanted) as report:
            report(1, 2)
            progress.timer.draw()

    slow(work)
    assert capfd.readouterr() == ("", "")
    assert "progress" not in [thread.name for thread in threading.enumerate()]
    slow(lambda: work(True))
    assert capfd.readouterr() == ("", "slow: 1 of 2 done\n")


def test_an_interrupt_and_a_commands_output_clear_the_line(screen, monkeypatch):
    monkeypatch.setattr("click.echo", lambda text, err: screen.lines.append(text))

    def work():
        progress.timer.draw()
        echo("a result")
        progress.timer.draw()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        slow(work)
    assert screen.lines[screen.lines.index("a result") - 1] == screen.lines[-1] == ""


def test_a_screen_that_fails_does_not_end_the_work(screen):
    screen.show = screen.clear = lambda *_: 1 / 0
    assert slow(lambda: progress.timer.draw() or 7) == 7


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_draws_nothing_and_its_parent_goes_on(screen):
    def work():
        if (child := os.fork()) == 0:
            screen.lines.clear()
            slow(progress.timer.draw)
            os._exit(len(screen.lines))
        screen.drawn.clear()
        return os.waitpid(child, 0)[1], screen.drawn.wait(30)

    assert slow(work) == (0, True)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_is_left_blank(impatient, monkeypatch):
    reader, writer = os.openpty()
    with open(writer, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        patch.setenv("TERM", "xterm")
        slow(lambda: (progress.doing("a\x1b[2J\n" + "b" * 200), progress.timer.draw()))
    written = ""
    while not written.endswith(" \r"):
        written += os.read(reader, 65536).decode()
    os.close(reader)
    row = ""
    for piece in written.split("\r"):
        row = piece + row[len(piece) :]
    assert "slow (" in written and "\x1b" not in written and "\n" not in written
    assert row == " " * 79


@pytest.mark.slow
def test_a_notebook_shows_it_in_the_running_cell_and_stores_nothing():
    manager, client = pytest.importorskip("jupyter_client.manager").start_new_kernel()
    cell = "thread_safe(lambda: time.sleep(0.7))()"

    def outputs(code, watched=True):
        seen = []
        client.execute_interactive(code, allow_stdin=watched, output_hook=seen.append, timeout=120)
        return [(x["msg_type"], x["content"].get("data")) for x in seen if x["msg_type"] not in QUIET]

    try:
        assert not outputs(f"import sys, time; sys.path.insert(0, {os.path.dirname(derive.__path__[0])!r})")
        outputs("from derive.global_precision import *; Work.patience = 0.1")
        for _ in range(2):  # the thread that the first cell starts serves the second too
            first, *later = outputs(cell)
            assert first[0] == "display_data" and "working" in first[1]["text/plain"]
            assert {kind for kind, _ in later} == {"update_display_data"} and later[-1][1] == {}
        assert not outputs(cell, watched=False)
        outputs("import ctypes; from derive import progress; Work.patience = 600")
        arrivals = []  # a library that is loaded as a PyDLL keeps the interpreter's lock
        call = (
            "with progress.working('solve'), progress.linear_system(500, 1, 128): ctypes.PyDLL(None).sleep(2)"
        )
        if sys.platform != "win32":
            client.execute_interactive(
                call, allow_stdin=True, output_hook=lambda x: arrivals.append((time.monotonic(), str(x)))
            )
            assert next(at for at, text in arrivals if "solving 500 equations" in text) < arrivals[-1][0] - 1
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


QUIET = ("status", "execute_input")
