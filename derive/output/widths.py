"""How wide TeX will set a formula, estimated from its source and erring on the wide side."""

from __future__ import annotations

import re
from collections import deque

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\*?\}|\\[A-Za-z]+|\\.|\S")
_GROUPS = {
    0.0: r"\limits \displaystyle \mathrm \mathit \mathbb \mathcal \mathbf \operatorname \text \mbox",
    0.1: r"\bar \hat \tilde",
    0.3: r"\, \prime ' . | ! [ ]",
    0.42: r"( ) i j l t",
    0.5: r", 0 1 2 3 4 5 6 7 8 9 / c e s r z \{ \}",
    0.78: r"w \omega \infty",
    0.9: r"m \% \# \&",
    1.1: r"M W \quad",
    1.23: r"+ - \pm \times \cdot \wedge \vee",
    1.35: r"= < > \le \leq \ge \geq \ne \neq \in \approx \to",
    1.6: r"\Rightarrow \Leftrightarrow \log \exp \cos \sin \tan \det \dots",
    2.1: r"\min \max \lim \gcd \bmod \qquad \arccos \cosh \sinh",
}
_EMS = {token: ems for ems, tokens in _GROUPS.items() for token in tokens.split()}
_STOPS = {"}", "&", r"\\"}
_SCRIPT = 0.8


def width(source: str) -> float:
    """Return the width in ems of one line of display mathematics."""
    tokens, total = deque(_TOKEN.findall(source)), 0.0
    while tokens:
        total += _run(tokens)
        if tokens:
            tokens.popleft()
    return total


def _run(tokens: deque[str]) -> float:
    """Consume the tokens up to the end of a TeX group or a matrix cell, and return their width in ems."""
    total = 0.0
    while tokens and tokens[0] not in _STOPS and not tokens[0].startswith(r"\end{"):
        stacked = tokens[0] in (r"\sum", r"\prod", r"\lim")
        body, scripts = _atom(tokens), 0.0
        while tokens and tokens[0] in "_^":
            tokens.popleft()
            scripts = max(scripts, _SCRIPT * _atom(tokens) + 0.05)
        total += max(body, scripts) + 0.35 if stacked else body + scripts
    return total


def _atom(tokens: deque[str]) -> float:
    token = tokens.popleft() if tokens else ""
    if token == "{":
        inside = _run(tokens)
        if tokens:
            tokens.popleft()
        return inside
    if token in (r"\frac", r"\binom", r"\dfrac"):
        return max(_atom(tokens), _atom(tokens)) + (1.5 if token == r"\binom" else 0.4)
    if token in (r"\left", r"\right"):
        tokens.popleft()
        return 0.8
    if token in (r"\sum", r"\prod", r"\int", r"\sqrt"):
        return 1.45
    if token.startswith(r"\begin{"):
        return _grid(tokens, token)
    return _EMS.get(token, 0.86 if token.lstrip("\\")[:1].isupper() else 0.62)


def _grid(tokens: deque[str], opening: str) -> float:
    if opening == r"\begin{array}":
        _atom(tokens)
    columns: dict[int, float] = {}
    place = 0
    while tokens:
        columns[place] = max(columns.get(place, 0.0), _run(tokens))
        stop = tokens.popleft() if tokens else ""
        if stop.startswith(r"\end{"):
            break
        place = place + 1 if stop == "&" else 0
    return sum(columns.values()) + len(columns) + (1.5 if opening == r"\begin{cases}" else 0.0)
