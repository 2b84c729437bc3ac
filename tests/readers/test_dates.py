import calendar
import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netopt.errors import InputError
from netopt.formats.dates import read_times
from netopt.formats.table import read_table


def times_of(folder, cells, form=None):
    with (folder / "t.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("who", "when"), *(("a", cell) for cell in cells)])
    return read_times([read_table(folder / "t.csv", columns=["when"])], "when", form)


def utc(*fields):
    return calendar.timegm((*fields, 0, 0, 0)[:6])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-03-09 09:00", "2024-3-9 9:30", "2024-03-10"], [(3, 9, 9), (3, 9, 9, 30), (3, 10)]),
        (["2024-03-09T09:00:00Z", "2024-03-09T09:00+02:00"], [(3, 9, 9), (3, 9, 7)]),
        (["2024-03-09 09:00 UTC", "2024-03-09 09:00 UTC+2"], [(3, 9, 9), (3, 9, 7)]),
        (["2024/03/09 09:00", "2024/10/01 09:00"], [(3, 9, 9), (10, 1, 9)]),
        (["09/03/2024", "13/03/2024", "2024/04/05"], [(3, 9), (3, 13), (4, 5)]),
        (["3/9/2024 1:05 PM", "3/13/24 12:00 AM"], [(3, 9, 13, 5), (3, 13)]),
        (["09.03.2024 09:00", "01.04.2024 09:00"], [(3, 9, 9), (4, 1, 9)]),
        (
            ["9 Mar 2024", "March 10, 2024", "Mon, 11 Mar 2024 08:00", "12-Mar-24"],
            [(3, 9), (3, 10), (3, 11, 8), (3, 12)],
        ),
        (["2024-03-09 24:00", "2024-03-09 23:00"], [(3, 10), (3, 9, 23)]),
        (["2024-03", "2024-10"], [(3, 1), (10, 1)]),
    ],
)
def test_dates_as_people_write_them(tmp_path, cells, expected):
    found = times_of(tmp_path, cells)
    assert (found.seconds.tolist(), found.is_dated) == ([utc(2024, *moment) for moment in expected], True)


def test_numbers_times_of_day_and_gaps(tmp_path):
    assert times_of(tmp_path, ["10", "9", "1.5"]).seconds.tolist() == [10, 9, 1.5]
    of_day = times_of(tmp_path, ["10:00", "9:30", "NA"]).seconds
    assert of_day[0] - of_day[1] == 1800 and np.isnan(of_day[2])
    assert times_of(tmp_path, ["01/02/2024"], "%d/%m/%Y").seconds.tolist() == [utc(2024, 2, 1)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            ["01/02/2024", "02/01/2024"],
            "line 2.*may have the day or the month first; give its form as time_format",
        ),
        (["13/02/2024", "02/13/2024"], "line 3.*has the month first"),
        (["2024-03-09", "yesterday"], "line 3.*is not a date or time"),
        (["2024-03-09", "2024-02-30"], "line 3.*is not a date or time"),
        (["2024-03-09 09:00", "2024-03-09 09:00Z"], "line 3.*lacks a zone"),
        (["2024-03-09 09:00", "10:00"], "line 3.*cannot be put in order"),
        (["2024-03-09 09:00 AEST"], "line 2.*is not a date or time"),
        (["2024-03-09", "2024-03-10", "45000"], "line 4.*is a number"),
        (["Monday", "Tuesday"], "is not a date or time"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_place(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        times_of(tmp_path, cells)


PIECES = [
    *"0123456789",
    *"-/.: T+Z,",
    "2024",
    "24:00",
    "9999",
    "0001",
    "Mar",
    "PM",
    "UTC",
    "1e400",
    "nan",
    "٣",
]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=14).map("".join), min_size=1, max_size=3))
def test_any_text_is_read_or_refused(tmp_path_factory, cells):
    try:
        seconds = times_of(tmp_path_factory.getbasetemp(), ["2024-01-01", *cells]).seconds
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert len(seconds) == len(cells) + 1 and not np.isinf(seconds).any()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["01.11.24", "01.12.24"], [(11, 1), (12, 1)]),
        (["20240309", "20241001"], [(3, 9), (10, 1)]),
        (["202403090930", "202403091000"], [(3, 9, 9, 30), (3, 9, 10)]),
        (["2024-03-09_09-30-15", "2024-03-09 10-00"], [(3, 9, 9, 30, 15), (3, 9, 10)]),
    ],
)
def test_dates_as_file_names_have_them(tmp_path, cells, expected):
    assert times_of(tmp_path, cells).seconds.tolist() == [utc(2024, *moment) for moment in expected]


@pytest.mark.parametrize("cells", [["24/03/09", "24/03/10"], ["03/04/2024 09:00", "03/04/2024 10:00"]])
def test_a_date_that_could_be_read_two_ways_is_refused(tmp_path, cells):
    with pytest.raises(InputError, match="time_format"):
        times_of(tmp_path, cells)
