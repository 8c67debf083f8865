"""Chains that several tests share, as text, and rules that are drawn at random."""

SETUP = """
    n : 0..                # jobs
    on : 0..1
    true               -> lambda : n = n + 1
    n > 0 and on == 0  -> theta  : on = 1
    n > 1 and on == 1  -> mu     : n = n - 1
    n == 1 and on == 1 -> mu     : n = 0, on = 0
"""
RATES = {"lambda": 0.5, "mu": 1, "theta": 0.25}
SERVERS = "n : 0..; true -> a : n = n + 1; n > 0 -> Min(n, c) : n = n - 1"
NO_LINE = "n : 0..; true -> a : n = n + 1; true -> n : n = n - 1"
ROOM = "n : 0..K; n < K -> a : n = n + 1; n > 0 -> 1 : n = n - 1"
CATASTROPHES = "n : 0..; true -> 2 : n = n + 1; n > 0 -> 1 : n = n - 1; n > 0 -> 1/5 : n = 0"


def random_rules(random):
    """Return the least level, the highest phase, and rules ``(condition, rate, new n, new m)``.

    Each part is text that Python reads in the same way.
    """
    low, most, pick, between = (
        random.choice([0, 0, -2, 1]),
        random.randint(0, 3),
        random.choice,
        random.randint,
    )

    def condition():
        phase, level = between(0, most), between(1, 6)
        simple = ["True", f"m == {phase}", f"m != {phase}", f"n < {level}", f"n >= {level}", f"n == {level}"]
        return pick([*simple, "n > m", "n*n > 7 or m == 0", "not 2*n <= 3*m"])

    def phase():
        return pick(
            ["m", "m", between(0, most), f"{most} - m", f"min(abs(n), {most})", f"(m + 1)*(m < {most})"]
        )

    def fall():
        return f"max(n - {between(1, 3)}, {low})"

    rules = [
        ("True", "1/3", f"n + {pick([1, 2])}", phase()),
        (pick(["True", condition()]), pick(["3", "2*min(abs(n), 3)", "2*(m + 1)"]), fall(), phase()),
    ]
    for _ in range(between(1, 3)):
        level = pick(["n", fall(), f"n + {pick([1, 3, 'm'])}", pick([low, 4, 9, "m + 1"])])
        rules.append((condition(), f"{between(1, 4)}/8", level, phase()))
    return low, most, rules


def rules_text(low, most, rules):
    lines = (f"{condition} -> {rate} : n = {n}, m = {m}" for condition, rate, n, m in rules)
    return "\n".join([f"m : 0..{most}", f"n : {low}..", *lines])
