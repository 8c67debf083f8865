"""Run exported code at many points. Each runner returns floats, with NaN for a refusal."""

import math
import runpy
import shutil
import subprocess

import pytest

WARNINGS = ("-std=c99", "-pedantic-errors", "-Wall", "-Wextra", "-Werror")


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr + done.stdout
    return done.stdout


def python_function(form, folder):
    (folder / "f.py").write_text(form.code("python", "f"))
    return runpy.run_path(str(folder / "f.py"))["f"]


def in_python(form, points, folder):
    function = python_function(form, folder)

    def value(point):
        try:
            return function(*point)
        except (ValueError, ArithmeticError):
            return math.nan

    return list(map(value, points))


def in_c(form, points, folder, optimise="-O0"):
    def call(point):
        return ", ".join(repr(float(x)).replace("inf", "INFINITY").replace("nan", "NAN") for x in point)

    lines = "".join(f'printf("%.17g\\n", f({call(point)}));\n' for point in points)
    (folder / "f.c").write_text(f"{form.code('c', 'f')}#include <stdio.h>\nint main(void) {{\n{lines}}}\n")
    run("gcc", *WARNINGS, optimise, "f.c", "-lm", "-o", "f", cwd=folder)
    return list(map(float, run("./f", cwd=folder).split()))


def octave(form, commands, folder):
    (folder / "f.m").write_text(form.code("octave", "f"))
    return run("octave-cli", "--norc", "--quiet", "--eval", commands, cwd=folder)


def in_octave(form, points, folder):
    vectors = ", ".join(str(list(map(float, column))) for column in zip(*points, strict=True))
    return list(map(float, octave(form, f"printf('%.17g\\n', f({vectors}))", folder).split()))


IN_C = pytest.param(in_c, marks=[needs("gcc"), pytest.mark.slow])
IN_OCTAVE = pytest.param(in_octave, marks=[needs("octave-cli"), pytest.mark.slow])
LANGUAGES = [in_python, IN_C, IN_OCTAVE]
