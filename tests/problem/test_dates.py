"""Dates, late starts, and the files that loggers save."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from nonlinear_cases import system

import st_solvers as st
from st_solvers.problem import Expression
from st_solvers.problem.clock import Clock
from st_solvers.problem.readings import read_series
from support import probes

START = datetime(2023, 12, 29)
DAYS = [START + timedelta(hours=36 * index) for index in range(5)]
FORMS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%SZ",
    "%Y/%m/%d %H:%M",
    "%d.%m.%Y %H:%M",
    "%d/%m/%y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%Y %H:%M",
    '"%B %d, %Y %H:%M"',
    "%a %d %b %Y %H:%M:%S",
    "%Y%m%d%H%M",
    "%y-%m-%d %H:%M",
    "%d-%b-%y %H:%M",
]


def read(tmp_path, text, clock=Clock(date=START, unit="d"), time="date", **options):  # noqa: B008
    (tmp_path / "a.csv").write_text(text)
    return read_series(tmp_path / "a.csv", time, "q", clock, **options)


def logger(form, days=DAYS):
    return "date,q\n" + "".join(f"{day.strftime(form)},3\n" for day in days)


@pytest.mark.parametrize("form", FORMS)
def test_dates_as_loggers_write_them_give_the_same_times(form, tmp_path):
    assert read(tmp_path, logger(form)).times.tolist() == [0, 1.5, 3, 4.5, 6]


@pytest.mark.parametrize("time", ["date", "time"])
def test_a_column_of_days_and_one_of_hours_are_joined(time, tmp_path):
    text = logger("%d.%m.%Y,%H:%M").replace("date,", "Date,Time,")
    assert read(tmp_path, text, time=time).times.tolist() == [0, 1.5, 3, 4.5, 6]


@pytest.mark.parametrize(("headings", "form"), [("date,well,time", "%Y-%m-%d,A,%H:%M"), ("date,Time", "%Y-%m-%d,%H%M")])
def test_a_column_of_hours_is_known_by_its_heading_too(headings, form, tmp_path):
    assert read(tmp_path, logger(form).replace("date", headings)).times.tolist() == [0, 1.5, 3, 4.5, 6]


@given(some.dates(date(1930, 1, 1), date(2100, 1, 1)), some.sampled_from(["%y-%m-%d", "%d.%m.%y", "%m/%d/%y"]))
def test_a_year_of_two_digits_is_the_one_near_the_start(tmp_path_factory, first, form):
    days = [datetime(first.year, first.month, first.day) + timedelta(days=day) for day in range(40)]
    series = read(tmp_path_factory.mktemp("year"), logger(form, days), Clock(date=days[0], unit="d"))
    assert series.times.tolist() == list(range(40))


@pytest.mark.parametrize("start", [1955, 2020])
def test_short_years_may_span_most_of_a_century(start, tmp_path):
    days = [datetime(year, 3, 13) for year in range(1955, 2025, 5)]
    series = read(tmp_path, logger("%m/%d/%y", days), Clock(date=datetime(start, 3, 13), unit="y"))
    assert series.times == pytest.approx(np.arange(1955, 2025, 5) - start, abs=0.01)


def test_four_digits_beside_dates_are_values_of_t_in_a_run_without_dates(tmp_path):
    text = "date,time,q\n2024-01-01,1000,1\n2024-01-02,1024,1\n"
    assert read(tmp_path, text, Clock(), "time").times.tolist() == [1000, 1024]


def test_a_total_under_a_column_of_labels_is_a_footer_and_another_row_without_a_date_is_not(tmp_path):
    text = "well,date,q\nA,2023-12-29,2\nA,2023-12-30,4\n{},,6\n"
    assert read(tmp_path, text.format("Total")).values.tolist() == [2, 4]
    with pytest.raises(st.InputError, match="line 4 has an empty cell"):
        read(tmp_path, text.format("A"))


def test_a_row_of_column_formats_is_skipped(tmp_path):
    text = "# gauge\nagency\tdate\tq\n5s\t20d\t14n\nX\t2023-12-29\t2\nX\t2023-12-30\t4\n"
    assert read(tmp_path, text)([0.5]).tolist() == [3]


def test_offsets_from_utc_count_and_midnight_may_be_24(tmp_path):
    text = "date,q\n2024-03-30 24:00+01:00,1\n2024-03-31 03:00+02:00,1\n03/31/2024 06:00 GMT+2,1\n"
    assert read(tmp_path, text, Clock(date=datetime(2024, 3, 31), unit="h")).times.tolist() == [0, 2, 5]
    assert read(tmp_path, text, Clock(date=datetime(2024, 3, 31, tzinfo=UTC), unit="h")).times.tolist() == [-1, 1, 4]


def test_day_and_month_that_could_be_swapped_need_dayfirst(tmp_path):
    text = "date,q\n01/02/2024,1\n02/02/2024,1\n"
    with pytest.raises(st.InputError, match=r"line 2 has '01/02/2024'.*day and month could be swapped.*dayfirst"):
        read(tmp_path, text)
    assert [np.diff(read(tmp_path, text, dayfirst=flag).times)[0] for flag in (True, False)] == [1, 31]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("31/12/2023,1\n01/13/2024,1", {}, "write all dates alike"),
        ("31/12/2023,1\n01/01/2024,1", {"dayfirst": False}, "dayfirst is false"),
        ("2023-12-31,1\n2024-02-30,1", {}, "line 3 has '2024-02-30' where a date belongs"),
        ("2023-12-31,1\n7,1", {}, "line 3 has '7' where a date belongs"),
        ("2023-12-31 10:00 CST,1\n2024-01-01 10:00 CST,1", {}, "line 2 has"),
        ("2024-01,1\n2024-02,1", {}, "line 2 has the month '2024-01'"),
        ("Jan-24,1\nFeb-24,1", {}, "line 2 has the month 'Jan-24'"),
        ("10:00,1\n11:00,1", {}, "time of day"),
        ("2023-12-31,1\n2024-01-01,1", {"clock": Clock()}, "time.start is no date"),
    ],
)
def test_a_date_that_is_not_understood_is_named(rows, options, message, tmp_path):
    with pytest.raises(st.InputError, match=message):
        read(tmp_path, f"date,q\n{rows}\n", **options)


DATED = """
[mesh]
box = [[0, 1]]
cells = 8
[time]
start = 2023-12-29
end = 2024-01-03T12:00:00
unit = "d"
[equation]
diffusion = 1
[[boundary]]
on = "xmin"
type = "flux"
value = { csv = "a.csv", time = "date", column = "q" }
[output]
probes = [[0.5, 2024-01-03], [0.5, 5]]
times = [2024-01-01, "2024-01-02"]
points = { top = [0] }
"""


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_a_dated_flux_gives_its_mass_over_the_end_of_a_year(form, tmp_path):
    (tmp_path / "a.csv").write_text(logger(form))
    (tmp_path / "a.toml").write_text(DATED)
    result = st.solve(st.load(tmp_path / "a.toml"))
    report = result.report
    assert report["mass"]["final"] == pytest.approx(16.5, rel=1e-7)
    assert report["probes"][0] == report["probes"][1] and report["probes"][0]["date"] == "2024-01-03T00:00:00"
    assert report["points"]["top"]["peak_date"] == report["peak"]["date"] == "2024-01-03T12:00:00"
    assert result.dates[-1] == datetime(2024, 1, 3, 12)
    assert fd.assemble(result.at(date(2024, 1, 1)) * fd.dx) == pytest.approx(9, rel=1e-6)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"start": START, "end": 3}, "time.unit: it is missing"),
        ({"end": START}, "time.end: 2023-12-29 is a date, but time.start is not"),
        ({"start": START, "end": 3, "unit": "days"}, "Choose from: s, min, h, d, y"),
        ({"start": START, "end": date(2023, 1, 1), "unit": "d"}, "give a time after time.start"),
        ({"start": "31/12/2023", "end": 3, "unit": "d"}, "looks like a date"),
        ({"start": 10, "end": 3}, "not a duration"),
        ({"start": 10, "levels": [0, 3]}, "must start at 10"),
    ],
)
def test_a_wrong_time_is_named(time, message):
    with pytest.raises(st.InputError, match=message):
        replace(system(diffusion=1), time=st.Time(**time))


@given(
    some.sampled_from(
        [
            "exp(-(t - t0) / 0.001)",
            "where(t < t0 + 0.001, 1, 0)",
            "1000*t - 1000*t0",
            "mod(t, 0.004)",
            "floor(1000*t) - 1000*t0",
            "x - 5*(t - t0) > 0",
        ]
    ),
    some.sampled_from([1.7e9, -4e6, 2024.0]),
)
def test_a_formula_loses_no_digits_to_a_late_start(text, start):
    times = np.array([1e-9, 0.001 * (1 - 1e-14), 0.001 * (1 + 1e-14), 0.0073])
    late, early = (
        Expression(text, "xt", {"t0": each}, clock=Clock(each))(np.array([0.01]), times) for each in (start, 0.0)
    )
    assert late == pytest.approx(early, rel=1e-12, abs=1e-3 * ("floor" in text))


@pytest.mark.parametrize("kind", ["formula", "series", "callable"])
def test_a_run_that_starts_late_gives_the_result_of_one_that_starts_at_0(kind, tmp_path):
    def run(start):
        (tmp_path / "a.csv").write_text(f"t,q\n{start},9\n{start}.001,9\n{start}.001,0\n{start}.02,0\n")
        flux = {
            "formula": "where(t < t0 + 0.001, 9, 0)",
            "series": {"csv": tmp_path / "a.csv", "column": "q"},
            "callable": lambda x, t: fd.conditional(t < float(f"{start}.001"), 9, 0),
        }
        problem = system(diffusion=1, parameters={"t0": start}, boundary=[{"on": "xmin", "type": "flux"}])
        boundary = [replace(problem.boundary[0], value=flux[kind])]
        time = st.Time(float(f"{start}.01"), start=start)
        return st.solve(replace(problem, boundary=boundary, time=time, output=st.Output(probes=[[0, "t0 + 0.005"]])))

    early, late = map(run, (0, 1_700_000_000))
    assert late.report["mass"]["final"] == pytest.approx(0.009, rel=1e-9)
    assert probes(late.report) == pytest.approx(probes(early.report), rel=1e-10)
    assert late.levels == pytest.approx(early.levels, rel=1e-12)
    assert late.times[-1] == 1700000000.01 and late.report["probes"][0]["at"] == [0, 1700000000.005]
    assert late.at(late.times[1]).dat.data_ro == pytest.approx(early.at(early.times[1]).dat.data_ro)
    if kind == "formula":
        st.write(late, tmp_path / "out")
        assert (tmp_path / "out" / "mass.csv").read_text().splitlines()[-1].startswith("1700000000.01,")


@pytest.mark.parametrize("stored", [False, True])
def test_an_earlier_run_is_taken_at_the_same_dates(stored, tmp_path):
    first = st.solve(replace(system(diffusion=1, source=1), time=st.Time(4, 4, start=START, unit="d")))
    st.write(first, tmp_path, fields=stored)
    source = {"checkpoint": tmp_path / "solution.h5", "name": "u"} if stored else first
    second = replace(system(diffusion=1, source=source), time=st.Time(24, 3, start=date(2023, 12, 31), unit="h"))
    assert st.solve(second).report["mass"]["final"] == pytest.approx(24 * 2.5)


def test_a_spreadsheets_count_of_days_is_read_as_dates_only_where_it_cannot_be_t(tmp_path):
    clock = Clock(date=datetime(2024, 1, 1), unit="h")
    series = read(tmp_path, "date,q\n45291.75,1\n45293,1\n", clock)
    assert (series.times.tolist(), "spreadsheet's dates" in series.warnings[0]) == ([-6, 24], True)
    assert read(tmp_path, "date,q\n0,1\n45293,1\n", clock).times.tolist() == [0, 45293]


@pytest.mark.parametrize(("scale", "name"), [(1, "Unix seconds"), (1000, "Unix milliseconds")])
def test_unix_times_are_read_as_dates(scale, name, tmp_path):
    rows = "".join(f"{round(day.replace(tzinfo=UTC).timestamp()) * scale},3\n" for day in DAYS)
    series = read(tmp_path, f"date,q\n{rows}")
    assert series.times.tolist() == [0, 1.5, 3, 4.5, 6] and name in series.warnings[0]


def test_the_rows_of_two_wells_are_refused_and_steps_are_not(tmp_path):
    days = ["2023-12-29", "2023-12-29", "2023-12-30", "2023-12-30", "2023-12-31", "2023-12-31"]
    wells, steps = ("".join(map("{},{}\n".format, days, each)) for each in ([1, 7, 2, 8, 3, 9], [0, 1, 1, 2, 2, 0]))
    with pytest.raises(st.InputError, match="several wells"):
        read(tmp_path, f"date,q\n{wells}")
    assert read(tmp_path, f"date,q\n{steps}")([0.5, 1.5]).tolist() == [1, 2]


def test_a_loggers_code_for_no_reading_is_bridged(tmp_path):
    series = read(tmp_path, "date,q\n2023-12-29,2\n2023-12-30,-9999.0\n2023-12-31,4\n2024-01-01,-99\n")
    assert series([1, 3]).tolist() == [3, -99] and series.warnings[0].startswith("1 of its 4 readings")


@pytest.mark.parametrize(("others", "middle"), [(-20, -20), (-950, -999)])
def test_minus_999_is_a_reading_only_among_its_like(others, middle, tmp_path):
    series = read(tmp_path, f"date,q\n2023-12-29,{others}\n2023-12-30,-999\n2023-12-31,{others}\n")
    assert series([1]).tolist() == [middle] and bool(series.warnings) == (middle != -999)


def test_a_point_among_dotted_dates_is_not_taken_for_a_decimal_one_unasked(tmp_path):
    with pytest.raises(st.InputError, match=r"'1\.200' on line 3 is ambiguous"):
        read(tmp_path, "date\tq\n29.12.2023\t950\n30.12.2023\t1.200\n")


@pytest.mark.parametrize(
    ("source", "parameters"),
    [
        ("where(t < 2024-01-02T12:00, 1, 0)", {}),
        ("t < stop", {"stop": datetime(2024, 1, 2, 12)}),
        ("t < stop", {"stop": "2024-01-02 + 0.5"}),
    ],
)
def test_a_date_in_a_formula_or_a_parameter_is_its_value_of_t(source, parameters):
    problem = system(diffusion=1, source="t < 0")
    time = st.Time(8, 16, start=START, unit="d")
    problem = replace(problem, time=time, parameters=parameters, equation=replace(problem.equation, source=source))
    assert st.solve(problem).report["mass"]["final"] == pytest.approx(4.5)


def test_a_date_in_a_formula_is_no_subtraction():
    with pytest.raises(st.InputError, match=r"equation\.source: 2024-10-11 is a date, but time\.start is not"):
        system(diffusion=1, source="t < 2024-10-11")


@pytest.mark.parametrize("text", ["2024-3-13", "2024/03/13", "13/03/2024"])
def test_a_date_in_another_form_is_no_arithmetic_in_a_dated_run(text):
    with pytest.raises(st.InputError, match=f"'{text}' looks like a date"):
        Expression(f"t < {text}", "t", {}, clock=Clock(date=START, unit="d"))
    assert Expression(text, "t", {}).constant < 2024
