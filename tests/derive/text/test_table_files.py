from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from derive import InputError, ProductFormError
from derive.text.cells import as_text
from derive.text.files import Conventions
from derive.text.samples import read_samples
from derive.text.tables import read_points

pytestmark = pytest.mark.filterwarnings("ignore:.*table.csv")
GAPS = [Fraction(1, 4), Fraction(3, 2), 2]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(content):
        path = tmp_path_factory.getbasetemp() / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_unicode_encoding_and_line_end_gives_the_same_points(saved, encoding, end):
    path = saved(end.join(["ρ,note", "0.25,café", "1.5,", "2,x", ""]).encode(encoding))
    assert read_points(path, ["rho"], Conventions()) == ({"rho": GAPS}, [("note", ["café", "", "x"])])


def test_a_legacy_code_page_is_assumed_aloud_or_taken_from_the_user(saved):
    notes = []
    path = saved("rho,note\n1,café".encode("cp1252"))
    assert read_points(path, ["rho"], Conventions(notify=notes.append)).others == [("note", ["café"])]
    assert len(notes) == 1 and "line 2" in notes[0] and "--encoding" in notes[0]
    path = saved("rho,note\n1,Säfö".encode() + b"\xe9")
    assert read_points(path, ["rho"], Conventions(notify=notes.append)).others == [("note", ["Säföé"])]
    path = saved("ρ\n1".encode("cp1253"))
    assert read_points(path, ["rho"], Conventions("cp1253")).values == {"rho": [1]}


@pytest.mark.parametrize(
    "text",
    [
        "id,gap\n1,0.25\n2,1.5\n3,2\n",
        "id;gap\n1;0,25\n2;1,5\n3;2\n",
        "id\tgap\n1\t0,25\n2\t1,5\n3\t2",
        "id   gap\n 1  0.25\n 2  1.5\n 3  2",
        'id,gap\n1,"0,25"\n2,"1,5"\n3,2',
        "sep=;\nid;gap\n1;25%\n2;3/2\n3;2",
        "Gap, by day\n\nID , GAP \n\n1, 0.25\n,\n2, 1.5\n3, 2e0,,\n4,\n",
        "Exported;2024\nnote;gap;\na, b, c;0,25;\nd;1,500;\ne;2;",
        "gap\n0,25\n1,5\n2",
        "# id gap\n1 0.25\n# a pause\n2 1.5\n3 2",
    ],
)
def test_a_named_column_is_found_however_the_table_is_laid_out(saved, text):
    assert read_samples(saved(text), "gap", Conventions()) == GAPS


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("0.25\n1.5\n2\n", None),
        ("Gaps at the gate, 2024\nseconds\n0.25\n\n1.5\n2", None),
        ("0.25, 1.5, 2", None),
        ("0.25 1.5 2", None),
        ("day,gap\nMon,0.25\nTue,1.5\nWed,2", None),
        ("1,0.25\n2,1.5\n3,2", 2),
        ("1;0,25\n2;1,5\n3;2", 2),
    ],
)
def test_a_column_needs_no_name(saved, text, column):
    notes = []
    assert read_samples(saved(text), column, Conventions(notify=notes.append)) == GAPS
    assert "took 3 samples from" in notes[0]
    assert ("title" in notes[-1]) == text.startswith("Gaps")  # more than a header is never skipped in silence


@pytest.mark.parametrize(
    ("text", "column", "point", "comma"),
    [
        ("id;gap\n1;1.234", "gap", [Fraction(1234, 1000)], [1234]),
        ("id;gap\n1;1,234", "gap", [1234], [Fraction(1234, 1000)]),
        ("1,5\n2,5", 1, [1, 2], [1.5, 2.5]),
    ],
)
def test_an_ambiguous_mark_is_refused_until_the_user_names_it(saved, text, column, point, comma):
    with pytest.raises(InputError, match=r"line \d.* ambiguous.*--decimal"):
        read_samples(saved(text), column, Conventions())
    assert read_samples(saved(text), column, Conventions(decimal=".")) == point
    assert read_samples(saved(text), column, Conventions(decimal=",")) == comma


@pytest.mark.parametrize(
    ("content", "column", "cause"),
    [
        ("title\n\nid,gap\n1,0.5\n2,abc", "gap", r"line 5, column 2 \('gap'\): 'abc' is not a number"),
        ("id,gap\n1,\n2,0.5", "gap", "line 2, column 2.*empty"),
        ("gap\nO.5\n0.7\n0.8", None, "line 2, column 1.*not a number"),
        ("gap\nNaN\n0.7\n0.8", None, "line 2, column 1.*not a number"),
        ("gap\n#DIV/0!\n0.7\n0.8", None, "line 2, column 1.*not a number"),
        ("id,gap\n1,about 0.5\n2,0.7\n3,0.8", 2, "line 2, column 2.*not a number"),
        ("day,gap\nMon,0.5\nTue,0.7\nTotal,1.2", "gap", "line 4.*summary row"),
        ("gap\n0.5\n-1", None, "line 3.*negative"),
        ("id,gap\n1,0,5\n2,0,7", "gap", "line 2, column 3.*decimal comma"),
        ("id,gap\n1,0,5\n2,0,7", 2, "line 2, column 3.*decimal comma"),
        ("id,gaps\n1,0.5", "gap", "Did you mean gaps"),
        ("gap,Gap \n1,2.5", "GAP", "twice"),
        ("size,gap\n8,0.5\n2,0.7", None, "choose one"),
        ('gap,note\n0.5,"open\n0.7,b', "gap", "line 2 is never closed"),
        ("gap\n1e999999999", "gap", "line 2.*too large"),
        ("gap\n", "gap", "empty"),
        ("", None, "empty"),
        (b"PK\x03\x04rest", None, "save it as CSV"),
        (bytes(range(256)), None, "text"),
    ],
)
def test_a_bad_table_is_refused_by_line_and_column(saved, content, column, cause):
    with pytest.raises(ProductFormError, match=cause):
        read_samples(saved(content), column, Conventions())


def test_headers_match_symbols_loosely_unless_symbols_differ_in_case_only(saved):
    points = read_points(saved("Load,Scv S,K\n0.5,2,3"), ["rho", "scv_s", "k", "K"], Conventions())
    assert points == ({"rho": [0.5], "scv_s": [2], "K": [3]}, [])


def test_text_that_a_spreadsheet_would_run_stays_text():
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "＝1", "\t=1"]
    assert [as_text(cell) for cell in formulas] == [f"'{cell}" for cell in formulas]
    assert [as_text(cell) for cell in ("-1.5", "a=b", "")] == ["-1.5", "a=b", ""]


@settings(max_examples=300)
@given(
    st.binary(max_size=30)
    | st.lists(st.sampled_from([*'01,.;\t" \n\n#%/-e', "rho"]), max_size=25).map("".join),
    st.sampled_from([None, 2, "rho"]),
)
def test_any_file_gives_numbers_or_a_clear_error(saved, content, column):
    try:
        samples = read_samples(saved(content), column, Conventions(notify=lambda _: None))
    except ProductFormError as error:
        assert "table.csv" in str(error)
    else:
        assert samples and all(isinstance(x, Fraction) and x >= 0 for x in samples)


def test_a_wanted_header_settles_the_separator_where_the_numbers_mislead(saved):
    path = saved("Loads, March 2024\nrho,note\n0.25,a\n1.5\n")
    assert read_points(path, ["rho"], Conventions()) == ({"rho": GAPS[:2]}, [("note", ["a", ""])])
    with pytest.raises(InputError, match=r"line 2, column 2.*empty"):
        read_samples(saved("time,gap\n1,\n2,\n"), "gap", Conventions())
