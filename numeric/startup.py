"""Ctrl-C while the command line loads. A program that imports the package is left alone.

A ``KeyboardInterrupt`` inside an import comes out as a traceback or as another error, or is lost. Nothing has
been done by then, so the command exits at once.
"""

import os
import signal
import sys

INTERRUPTED = 130


def _exit(*_: object) -> None:
    os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


def _is_the_command() -> bool:
    """Say whether Python was started on the console script, or with ``-m numeric.cli``."""
    if not 0 < len(sys.argv) <= len(sys.orig_argv):
        return False
    started = sys.orig_argv[-len(sys.argv)]
    if sys.argv[0] == "-m":
        return started.removeprefix("-m") == "numeric.cli"
    return os.path.basename(started) in ("productform", "productform.exe")


def begin() -> None:
    """Let Ctrl-C end the command at once."""
    if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _exit)


def end() -> None:
    """Let Ctrl-C raise ``KeyboardInterrupt`` again, so that workers are stopped and files are closed."""
    if signal.getsignal(signal.SIGINT) is _exit:
        signal.signal(signal.SIGINT, signal.default_int_handler)
