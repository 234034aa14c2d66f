import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

from st_solvers import InputError
from st_solvers.problem.series import Series
from st_solvers.problem.spreadsheet import read_series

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


def test_case_counts_where_it_tells_columns_apart(tmp_path):
    assert read(tmp_path, "T,t\n20,0\n30,1\n", column="T") == ([0, 1], [20, 30])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("conc", "konc"), "no column 'conc'. Did you mean 'konc'"),
        ("Inlet, March\n" + CLEAN.replace("t,conc", "time,c"), "no column 't'.*time, c"),
        (CLEAN.partition("\n")[2], "no headings"),
        (CLEAN.replace(".", ","), "line 2 has more values"),
        (CLEAN.replace("-2", ""), "line 3 has an empty cell"),
        (CLEAN.replace("-2", "NaN"), "line 3 has 'NaN'"),
        (CLEAN.replace("0,1.5", ",1.5"), "line 2 has an empty cell"),
        (CLEAN.replace("0.5,", "#N/A,"), "line 3 has '#N/A'"),
        (CLEAN.replace("1000", "10³"), "line 4 has '10³'"),
        ('t,conc,note\n0,1,"a\n1,2,\n2,3,b"\n3,4,\n', "takes in several rows"),
        ("t flow rate conc d\n0 7 2 9\n1 7 2 9\n", "line 2 has fewer values"),
        ("t a conc b\n0 1 2 9\n0.5   2 9\n1 1 2 9\n", "line 3 has fewer values"),
        ("time,T,conc\n0,0,2\n0.1,20,4\n", "may be 'T' or 'time'"),
        ("t,conc\n2026-03-01,1\n2026-03-02,1\n", "since the run's start"),
        (CLEAN + "total,7\n", "line 5 has 'total'"),
        (CLEAN + "700,7\n", "goes back on line 5"),
        ("t;conc\n0;1,5\n1.000;2\n", "one decimal mark"),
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
