import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

from st_solvers import InputError
from st_solvers.problem.readings import read_series
from st_solvers.problem.series import Series

CLEAN = "t,conc\n0,1.5\n0.5,-2\n1000,3e-4\n"


def read(tmp_path, content, time="t", column="conc"):
    (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    series = read_series(tmp_path / "a.csv", time, column)
    return series.times.tolist(), series.values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").replace("-2", "−2"),
        CLEAN.upper(),
        CLEAN + "Total,7\nEnd of log\n",
        *(CLEAN.replace("-2", each) for each in ("(2)", "2-", "－２")),
        CLEAN.replace("e-", "D-"),
        CLEAN.replace("conc\n", "conc\ns,1\n"),
        ("Zulauf, März 2026\n\n" + CLEAN).encode("cp1252"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN.replace(",", " ") + "# the end\n",
        CLEAN.replace("conc\n", "conc\ns,mg/l\n"),
        't,conc\n"0","1,5"\n"0,5","-2"\n"1000","3e-4"',
        'note,conc,t,\nstart,1.5,0,\n,-2,0.5\n"a, b",3e-4,1000\n',
        "t,conc\n1000,3e-4\n0.5,-2\n0,1.5\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content, tmp_path):
    assert read(tmp_path, content) == ([0, 0.5, 1000], [1.5, -2, 3e-4])


@pytest.mark.parametrize(
    "content",
    [
        't,conc\n0,950\n"1,000","1,250.5"\n',
        "t;conc\n0;950\n1.000;1.250,5\n",
        "t;conc\n0;950\n1 000;1\u202f250,5\n",
        "t;conc\n0;950\n1'000;1'250.5\n",
        "t;conc;other\n0;950;0,5\n1.000;1250,500;1\n",
        "site,t,conc\n#1,0,950\n# it rained,,\n#2 well,1000,1250.5\n",
        "site,t,conc\nA,0,950\n#A,1,7\n#2 well,1000,1250.5\n",
        "n,t,conc\n1,0,950\n#2,1,7\n3,1000,1250.5\n",
    ],
)
def test_thousands_and_labels_are_read_where_they_have_one_meaning(content, tmp_path):
    assert read(tmp_path, content) == ([0, 1000], [950, 1250.5])


def test_the_decimal_mark_can_be_named_and_a_guess_is_told(tmp_path):
    (path := tmp_path / "a.csv").write_text("t;conc\n0;950\n1;1,200\n")
    assert [read_series(path, "t", "conc", decimal=mark).values[1] for mark in ".,"] == [1200, 1.2]
    path.write_text("t;conc\n0;2,950\n1;1,200\n")
    series = read_series(path, "t", "conc")
    assert series.values.tolist() == [2.95, 1.2] and "read with a decimal comma" in series.warnings[0]


def test_missing_readings_are_bridged_and_counted(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,conc\n0,0\n1,\n2,2\n3,NaN\n4,n/a\n5,#DIV/0!\n7,7\n20,20\n")
    series = read_series(path, "t", "conc")
    assert series([1, 3, 4]) == pytest.approx([1, 3, 4])
    assert series.warnings == (
        "4 of its 8 readings are missing, and straight lines bridge the gaps; the longest lasts 5, from t = 2",
    )


def test_a_missing_reading_at_an_end_takes_the_nearest_unless_that_is_far(tmp_path):
    assert read(tmp_path, "t,conc\n0,\n1,5\n2,6\n3,n/a\n") == ([0, 1, 2, 3], [5, 5, 6, 6])
    assert read(tmp_path, "t,conc\n0,\n10,5\n11,6\n12,\n13,\n") == ([10, 11], [5, 6])


def test_case_counts_where_it_tells_columns_apart(tmp_path):
    assert read(tmp_path, "T,t\n20,0\n30,1\n", column="T") == ([0, 1], [20, 30])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("conc", "konc"), "no column 'conc'. Did you mean 'konc'"),
        ("Inlet, March\n" + CLEAN.replace("t,conc", "time,c"), "no column 't'.*time, c"),
        (CLEAN.partition("\n")[2], "no headings"),
        (CLEAN.replace(".", ","), "line 2 has more values"),
        (CLEAN.replace("-2", "about 2"), "line 3 has 'about 2'"),
        (CLEAN.replace("1.5", "(1.5)"), r"line 2 has '\(1.5\)'"),
        ("t;conc\n0;950\n1;1,200\n2;800\n", "'1,200' on line 3 is ambiguous"),
        (CLEAN.replace("0,1.5", ",1.5"), "line 2 has an empty cell"),
        (CLEAN.replace("0.5,", "#N/A,"), "line 3 has '#N/A'"),
        (CLEAN.replace("1000", "10³"), "line 4 has '10³'"),
        ('t,conc,note\n0,1,"a\n1,2,\n2,3,b"\n3,4,\n', "takes in several rows"),
        ("t flow rate conc d\n0 7 2 9\n1 7 2 9\n", "line 2 has fewer values"),
        ("t a conc b\n0 1 2 9\n0.5   2 9\n1 1 2 9\n", "line 3 has fewer values"),
        ("time,T,conc\n0,0,2\n0.1,20,4\n", "may be 'T' or 'time'"),
        ("t,conc\n2026-03-01,1\n2026-03-02,1\n", "time.start is no date"),
        (CLEAN + "total,7\n2000,1\n", "line 5 has 'total'"),
        (CLEAN + "700,7\n", "goes back on line 5"),
        ("t;conc\n0;1,5\n1.5;2\n", "one decimal mark"),
        ('t,conc\n0,1\n"1,200",2\n', "may be thousands"),
        ("t,conc,conc\n0,1,2\n1,1,2\n", "2 columns"),
        ("t,conc\n0,1\n", "fewer than two rows"),
        (CLEAN.encode("utf-16-le"), "save the sheet as CSV, in UTF-8"),
        (b"PK\x03\x04\x00\x00", "not text"),
    ],
)
def test_what_is_not_understood_is_named(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@given(some.lists(some.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=6), some.booleans())
def test_any_numbers_come_back(tmp_path_factory, values, continental):
    text = "t,conc\n" + "".join(f"{time},{value:.17e}\n" for time, value in enumerate(values))
    text = text.replace(",", ";").replace(".", ",") if continental else text
    assert read(tmp_path_factory.getbasetemp(), text)[1] == values


def test_a_series_is_linear_and_jumps_after_a_repeated_time():
    series = Series(np.array([0.0, 1, 1, 3]), np.array([0.0, 4, 10, 20]))
    assert series([0, 0.25, 1, 1 + 1e-12, 2, 3]) == pytest.approx([0, 1, 4, 10, 15, 20])
