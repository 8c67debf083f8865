"""Samples as people save them, and the notes that say how they were read."""

import pickle
import warnings
from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import lfilter

from derive import Empirical, InputError, fit, parse
from derive.errors import SampleWarning
from derive.laws.samples import doubts
from derive.text.files import Conventions
from derive.text.samples import read_samples
from derive.text.tables import read_points
from numeric.cli import main


@pytest.fixture
def read(tmp_path):
    def run(text, column=None, **options):
        path, notes = tmp_path / "trace.csv", []
        path.write_text(text)
        return read_samples(path, column, Conventions(notify=notes.append), **options), " ".join(notes)

    return run


@pytest.mark.parametrize(
    ("text", "column", "note"),
    [
        *[(",0\n0,5.0\n1,9.0\n2,7.0", column, "column 2 ('0'), lines 2 to 4") for column in (None, 2, "0")],
        (",0\n4,5\n17,9\n30,7", None, "column 2 ('0')"),
        (",0,1\n0,3,5\n1,3,9\n2,1,7", "1", "column 3 ('1')"),
        *[("0\n5.0\n9.0\n7.0", column, "column 1 ('0'), lines 2 to 4") for column in (None, 1, "0")],
        ("Unnamed: 0,gap\n3,5\n8,9\n9,7", None, "column 2 ('gap')"),
        ('"","x"\n"1",5\n"2",9\n"3",7', None, "column 2 ('x')"),
        ("id, day, gap\n1, Mon, 5\n2, Tue, 9\n3, Wed, 7", None, "column 3 ('gap')"),
        ("id,gap\n1.0,5\n2.0,9\n3.0,7", None, "column 2 ('gap')"),
        ("1 5\n2 9\n3 7", None, "column 2, lines 1 to 3"),
        ("size,2024\n3,5\n3,9\n1,7", 2, "column 2 ('2024')"),
        ("day,gap\n2024-03-01,5\n2024-03-01,9\n2024-03-02,7", None, "column 2 ('gap')"),
        ("Jobs,Held for\n3,0:00:05\n3,00:00:09\n1,00:00:07.0", "held for", "in seconds"),
        ("0 days 00:00:05\n0 days 00:00:09\n0 days 00:00:07", None, "in seconds"),
        (
            "no,at\n1,2024-02-29 23:59:50\n"
            "2,2024-02-29 23:59:55\n3,2024-03-01 00:00:04\n4,2024-03-01 00:00:11",
            None,
            "3 intervals between the timestamps",
        ),
        (
            "2024-03-31T01:59:50+01:00\n2024-03-31T00:59:55Z\n2024-03-31T03:00:04+02:00\n2024-03-31T03:00:11+0200",
            None,
            "intervals",
        ),
        (
            "at\n1/2/2024 12:00:11 PM\n1/2/2024 12:00:04 PM\n1/2/2024 11:59:55 AM\n1/2/2024 11:59:50 AM",
            "at",
            "intervals",
        ),
        (
            "30.04.2024 23:59:50\n30.04.2024 23:59:55\n1 May 2024 00:00:04\n01/May/2024:00:00:11",
            None,
            "intervals",
        ),
        ("Here it is:\n```csv\ngap\n5\n9\n7\n```\nThat makes 3.", None, "fences on lines 2 and 7"),
        ("| day | gap |\n|---|---:|\n| Mon | 5 |\n| Tue | 9 |\n| Wed | 7 |", None, "('gap'), lines 3 to 5"),
        *[(text, None, "the row on line 1") for text in ("[5, 9, 7]", "[5. 9. 7.]", '{"gaps": [5,9,7]}')],
        ("[\n  5,\n  9,\n  7\n]", None, "lines 2 to 4"),
        ("gap\n5 min\n9 minutes\n7 min", None, "lines 2 to 4"),
        ("13/05/25 23:59:50\n13/05/25 23:59:55\n14/05/25 00:00:04\n14/05/25 00:00:11", None, "intervals"),
    ],
)
def test_a_file_is_read_as_it_was_meant_and_the_column_is_named(read, text, column, note):
    samples, notes = read(text, column)
    assert samples == [5, 9, 7]
    assert note in notes


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("Jobs,Held for\n3,00:00:05\n8,00:00:09", None, r"ambiguous.*column='Jobs'.*column='Held for'"),
        ("at,bytes\n2024-03-01 10:00,40\n2024-03-01 10:05,1500", None, r"column='at'.*column='bytes'"),
        ("id,gap\n1,5 min\n2,9 min\n3,7 min", None, "only row numbers"),
        ("id,at\n1,\n2,\n3,", None, "only row numbers"),
        ("gap\n2:10\n3:05", None, "line 2.*hh:mm:ss"),
        ("gap\n00:02:10\n130\n00:01:00\n00:01:05", None, "line 3.*not a duration"),
        ("01/02/2024 10:00\n02/02/2024 10:00", None, "line 2.*day or the month"),
        ("2024-03-01 10:00\n2024-03-01 10:09\n2024-03-01 10:05", None, "line 3.*earlier"),
        ("2024-03-01 10:00Z\n2024-03-01 10:09", None, "time zone"),
        ("2024-02-28 10:00\n2024-02-30 10:09", None, "line 2.*valid date"),
        ("a,b\n7,1\n2,5\n4,4", "2", "no column named 2"),
        ("```\n1\n```\n```\n2\n```", None, "keep one"),
        ("c(5, 9, 7)", None, "would be left out"),
        ("gap\n1 1/2\n2\n3/4", None, "line 2.*'1/2' would be left out"),
        ("customer,gap\n1001,5 min\n1007,3 min\n1004,4 min", None, "line 2.*has a unit"),
        ("gap\n5 s\n2 h\n7 s", None, "line 3.*one unit"),
        ("gap,unit\n5,s\n2,ms\n7,s", "gap", "line 3.*one unit"),
        ("minutes,count\n1,50\n2,30\n3,42", None, "frequencies"),
        ("25-05-06 23:59\n25-05-07 00:01", None, "year may come first"),
        ("day,gap\nMon,5\nTue,2\nAvg,3.5", None, "summary row"),
    ],
)
def test_an_ambiguous_file_is_refused_with_its_cause(read, text, column, cause):
    with pytest.raises(InputError, match=cause):
        read(text, column)


def test_a_rising_column_gets_a_note_and_differences_give_its_gaps(read):
    samples, notes = read("at\n3\n8\n17\n24")
    assert samples == [3, 8, 17, 24] and "only rises" in notes and "differences=True" in notes
    samples, notes = read("0\n5.0\n14.0\n21.0", differences=True)
    assert samples == [5, 9, 7] and "rises" not in notes
    split = "day,time\n2024-03-01,23:59:50\n2024-03-01,23:59:55\n2024-03-02,00:00:04\n2024-03-02,00:00:11"
    assert "differences=True" in read(split)[1]
    assert read(split, differences=True)[0] == [5, 9, 7]
    assert "column='0'" in read("0\n4\n2")[1]


def test_instants_out_of_order_and_a_total_without_a_label_get_a_note(read):
    overnight = [f"{hour % 24:02}:10:00" for hour in range(14, 30)]
    assert "mostly rises" in read("\n".join(overnight))[1]
    assert "delete line 5" in read("5\n2\n7\n\n14")[1]
    assert "delete" not in read("5\n2\n7\n13")[1]


def test_differences_are_taken_in_python_in_model_text_and_on_the_command_line(tmp_path, capsys):
    instants, law = [0.1, 5.1, 14.1, 21.1], Empirical([5, 9, 7])
    assert Empirical(instants, differences=True) == law == parse(f"Empirical({instants}, differences=True)")
    assert pickle.loads(pickle.dumps(Empirical(instants, differences=True))) == law
    assert fit(samples=instants, differences=True) == fit(samples=[5, 9, 7])
    with pytest.raises(InputError, match=r"samples\[2\] is earlier"):
        Empirical([1, 3, 2], differences=True)
    with pytest.warns(SampleWarning, match="only rises"):
        Empirical(np.cumsum([3, 1, 4, 1, 5, 9]))
    (path := tmp_path / "at.txt").write_text("\n".join(map(str, instants)))
    for option, flags in ((", differences=True", []), ("", ["--differences"])):
        assert main(["solve", f"Queue(Empirical('{path}'{option}), Exponential(1))", *flags]) == 0
        out, err = capsys.readouterr()
        assert repr(law) in out and err.count("note:") == 1 and "3 intervals" in err
    assert main(["solve", "M/M/1", "--load", "0.5", "--differences"]) == 2


class Frame:
    """Behaves as a data frame does: it iterates over the names of its columns."""

    def __init__(self, rows):
        self.rows = np.array(rows)
        self.columns = range(self.rows.shape[1])

    def __iter__(self):
        return iter(self.columns)

    def __array__(self, dtype=None, copy=None):
        return self.rows


def test_one_column_of_numbers_durations_or_timestamps_is_taken():
    column, law = [[5], [9], [7]], Empirical([5, 9, 7])
    durations = np.array([5, 9, 7], "m8[s]")
    for given in (
        column,
        np.array(column),
        Frame(column),
        durations,
        durations.astype("m8[ns]"),
        durations.tolist(),
    ):
        assert Empirical(given) == law
    stamps = [datetime(2024, 3, 1) + timedelta(seconds=s) for s in (0, 5, 14, 21)]
    for given in (stamps, np.array(stamps, "M8[ns]")):
        with pytest.warns(SampleWarning, match="timestamps"):
            assert Empirical(given) == law
    for given in (Frame([[1, 2]]), np.ma.array([1, 2], mask=[0, 1]), np.array([1, "NaT"], "m8[s]")):
        with pytest.raises(InputError):
            Empirical(given)


def test_a_correlated_trace_gets_a_note(read):
    rng = np.random.default_rng(1)
    bursts = np.exp(lfilter([1], [1, -0.6], rng.normal(size=200)))
    lasting = rng.exponential(size=20_000) * np.repeat(rng.choice([1, 1.6], 100), 200)
    for trace in (bursts, lasting, [1, 1, 5, 5] * 10):
        with pytest.warns(SampleWarning, match="autocorrelated"):
            Empirical(trace)
    assert "autocorrelated" in read("\n".join(map(str, bursts)))[1]
    with warnings.catch_warnings(action="error"):
        Empirical(rng.permutation(bursts))


def test_independent_samples_rarely_get_a_note():
    rng = np.random.default_rng(2)
    draws = (rng.exponential, lambda size: rng.pareto(1.1, size), lambda size: rng.poisson(0.5, size) * 1.0)
    traces = [draw(size=n) for draw in draws for n in (25, 60, 250) for _ in range(60)]
    assert sum(doubts(list(map(Fraction, trace)), True) is not None for trace in traces) <= 5


def test_points_may_be_fenced(tmp_path):
    (path := tmp_path / "points.txt").write_text("~~~\nrho,c\n0.25,3\n0.5,4\n~~~\n")
    assert read_points(path, ["rho", "c"], Conventions()).values == {"rho": [0.25, 0.5], "c": [3, 4]}
