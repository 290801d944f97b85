"""Times in logs and in the Python API."""

from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pastream
from pastream import InputError
from pastream._times.bounds import bound
from pastream._times.parsing import parse_times
from tests.live.streams import bursty_edges, csv_text

MOMENT = "2024-01-31T22:05:09Z"


def readable(values, scale=None):
    keys, scale = parse_times(values, scale)
    return [scale.readable(key) for key in keys]


def log_of(*times):
    return "source;target;time\n" + "".join(f"{row};x;{time}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "value",
    [
        MOMENT,
        "2024-01-31 22:05:09",
        "2024-02-01T03:35:09+05:30",
        "2024-01-31 17:05:09 -0500",
        "2024-01-31 23:05:09+01",
        "2024-01-31 22:05:09,000 UTC",
        "2024-01-31 22:05:09 +0000 UTC",
        "2024-01-31T23:05:09+01:00[Europe/Paris]",
        "2024/1/31 22:05:09",
        "20240131T220509Z",
        "31.01.2024 22:05:09",
        "01/31/2024-22:05:09",
        "1/31/24 10:05:09 PM",
        "31-Jan-24 22:05:09",
        "January 31st, 2024 at 10:05:09 p.m.",
        "Jan 31, 2024 @ 22:05:09.000",
        "10:05:09 PM \u00b7 Jan 31, 2024",
        "31 Jan 2024 \u2013 22:05:09",
        "31-JAN-24 11.05.09.000000 PM +01:00",
        "22:05:09 31.01.24",
        "2024. 1. 31. 오후 10:05:09",
        "2024/1/31 下午10:05:09",
        "2024/1/31 下午 22:05:09",
        "2024年1月31日 星期三 22:05:09",
        "31/1/2024 10:05:09 μ.μ.",
        "31/1/2024 10:05:09 \u0645",
        "31/Jan/2024:23:05:09 +0100",
        "Wed, 31 Jan 2024 14:05:09 -0800 (PST)",
        "Wed Jan 31 22:05:09 +0000 2024",
        "Wed Jan 31 17:05:09 EST 2024",
        "1706738709",
        "1.706738709E+09",
        "1,706,738,709",
        "1706738709,0",
        1706738709,
        1706738709.0,
        1706738709 * 10**3,
        1706738709 * 10**6,
        1706738709 * 10**9,
        np.int64(1706738709),
        datetime(2024, 1, 31, 22, 5, 9),
        datetime(2024, 1, 31, 23, 5, 9, tzinfo=timezone(timedelta(hours=1))),
        np.datetime64("2024-01-31T22:05:09"),
        pd.Timestamp("2024-01-31 17:05:09", tz="America/New_York"),
    ],
    ids=str,
)
def test_spellings_of_one_moment(read, value):
    assert readable(value) == readable([value]) == [MOMENT]
    assert readable([value, value]) == [MOMENT] * 2
    assert readable(read(log_of(value))[0][2]) == [MOMENT]


@pytest.mark.parametrize(
    "column",
    [
        np.array(["2024-01-31", "1500-01-01"], "M8[D]"),
        pd.Series(["2024-01-31", "1500-01-01"]),
        pd.Series([date(2024, 1, 31), date(1500, 1, 1)]),
        pl.Series([date(2024, 1, 31), date(1500, 1, 1)]),
        pa.chunked_array([[datetime(2024, 1, 31)], [datetime(1500, 1, 1)]]),
        ["31 Jan 2024", "1500"],
    ],
    ids=lambda column: type(column).__name__,
)
def test_columns_of_any_library(column):
    assert readable(column) == ["2024-01-31", "1500-01-01"]


@pytest.mark.parametrize(
    ("first", "later", "expected"),
    [
        (0, [0.25, -3, 1_700_000_000_000], ["0.25", "-3", "1700000000000"]),
        (1706738700, [1706738709.5, 1706738709000, MOMENT], ["2024-01-31T22:05:09.500000Z", MOMENT, MOMENT]),
        ("2024-01-01", [1706738709, "2025"], [MOMENT, "2025-01-01"]),
    ],
)
def test_the_first_scale_serves_later_values(first, later, expected):
    _, scale = parse_times(first)
    assert readable(later, scale) == expected
    assert [readable(value, scale)[0] for value in later] == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("soon", "not a date or a number"),
        (float("nan"), "not a date or a number"),
        (True, "not a date or a number"),
        ("2023-02-29", "not a day of the calendar"),
        ("2024-01-31 25:00", "no such time of day"),
        ("2024-01-31 10:00 IST", "not a date"),
        ("01/02/2024", "day or its month first"),
        ("5 марта 2024", "not a date"),
        ("март 2024", "not a date"),
        ([1, None], "index 1, the time is missing"),
        (np.array([1, np.inf]), "index 1"),
        ([1, 2, 3, "2024-01-31"], "is a date, but"),
        (np.ones((2, 2)), "one column"),
    ],
    ids=str,
)
def test_what_is_no_time_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        parse_times(values)


@given(st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)), min_size=2, max_size=5))
def test_text_and_objects_give_the_same_keys(moments):
    expected = [(moment - datetime(1970, 1, 1)) // timedelta(microseconds=1) for moment in moments]
    for values in (moments, [f"{moment:%d %b %Y %I:%M:%S.%f %p}" for moment in moments]):
        assert parse_times(values)[0].tolist() == expected


def test_many_times_of_day_under_a_local_date():
    moments = [datetime(2024, 1, 10, tzinfo=UTC) + timedelta(seconds=997 * step) for step in range(999)]
    keys, _ = parse_times([f"{moment:%d/%m/%Y %H:%M:%S}" for moment in moments])
    assert keys.tolist() == [int(moment.timestamp()) * 10**6 for moment in moments]


def test_nanoseconds_decide_the_order(read):
    for late, early in (
        (1706738709000000002, 1706738709000000001),
        ("1706738709.000000002", "1706738709.000000001"),
        ("2024-01-31T22:05:09.000000002", "2024-01-31T22:05:09.000000001"),
    ):
        assert [row[0] for row in read(log_of(late, early))] == ["1", "0"]


def test_day_and_month_are_never_guessed(read):
    text = log_of("01/02/2024", "02/01/2024")
    with pytest.raises(InputError, match=r"'01/02/2024'.*--time-format dmy or --time-format mdy"):
        read(text)
    assert read(text, time_format="dmy")[0] == ("1", "x", "2024-01-02")
    assert read(text, time_format="mdy")[0] == ("0", "x", "2024-01-02")


@pytest.mark.usefixtures("small_blocks")
def test_a_date_far_down_settles_the_order(read):
    assert read(log_of(*["01/02/2024"] * 99, "13/02/2024"))[0][2] == "2024-02-01"


def test_a_pattern_reads_any_other_spelling(read):
    assert read("a,b,2024 day 031\n", time_format="%Y day %j") == [("a", "b", "2024-01-31")]


def test_rows_without_a_time_are_counted(load, notes):
    log = load(log_of(2001, "", "NA", 2000))
    assert (log.undated, log.skipped, len(log)) == (2, 0, 2)
    assert "left out 2 rows" in notes.text


def test_a_log_may_start_with_many_undated_rows(read):
    assert read(log_of(*[""] * 2000, 2001, 2000)) == [("2001", "x", "2000"), ("2000", "x", "2001")]


@pytest.mark.parametrize(
    ("start", "step"),
    [(10**9, 10**6), (10**9, 10**9), (0, 10**13), (10**12, 10**10), (10**18, 10**16), (10**30, 10**25)],
)
def test_a_counter_keeps_its_order_and_value_whatever_its_size(read, start, step):
    times = [str(start + step * row) for row in range(4000)] + [
        str(start + step * 10**5 * row) for row in range(1, 200)
    ]
    assert [row[2] for row in read(log_of(*times))] == times
    assert [row[2] for row in read(log_of(*times[::-1]))] == times
    (key,), scale = parse_times(start)
    for time in times[1::7]:
        (later,), _ = parse_times(int(time), scale, key)
        assert (later > key, scale.text(later)) == (True, time)
        key = later


def test_tiny_numbers_keep_their_order(read):
    assert [row[0] for row in read(log_of("2e-12", "1e-12"))] == ["1", "0"]


def test_a_counter_raises_the_alerts_of_any_other_clock(tmp_path):
    edges = bursty_edges()
    found = []
    for start, step in ((0, 1), (10**9, 10**6)):
        (tmp_path / "log").write_text(
            csv_text(np.column_stack([edges, start + step * np.arange(len(edges))]), "from,to,time")
        )
        with pastream.watch(tmp_path / "log") as watch:
            found.append([(alert.vertex, alert.edge, (int(alert.time) - start) // step) for alert in watch])
        assert watch.progress.edges == len(edges)
    assert found[0] == found[1] != []


def test_a_long_column_keeps_am_and_pm_in_another_script():
    clocks = [(hour, minute) for hour in range(24) for minute in range(10, 20)]
    texts = [f"2024-01-31 {'오전' if h < 12 else '오후'} {h % 12 or 12:02}:{m}:00" for h, m in clocks]
    assert readable(texts) == [f"2024-01-31T{h:02}:{m}:00Z" for h, m in clocks]


@pytest.mark.parametrize("until", ["31-JAN-24 10.05.09 PM", "20240131T220509Z"])
def test_a_bound_keeps_a_time_of_day_without_colons(until):
    keys, scale = parse_times(MOMENT)
    assert bound(until, scale, "until", None) == keys[0]


@pytest.mark.parametrize("until", ["31.01.2024", "31/01/2024", "31 Jan 2024"])
def test_a_last_day_counts_as_a_whole_however_it_is_written(until):
    _, scale = parse_times(MOMENT)
    assert bound(until, scale, "until", None) == bound("2024-02-01", scale, "since", None) - 1


@pytest.mark.parametrize("until", ["9999", "9999-12-31", "31 Dec 9999"])
def test_the_last_day_of_the_calendar_is_a_bound(until):
    _, scale = parse_times(MOMENT)
    assert scale.readable(bound(until, scale, "until", None)) == "9999-12-31T23:59:59.999999Z"


@pytest.mark.parametrize(
    ("since", "cause"), [("03/02/2024", "could have its day or its month first"), ("45322", "is not a date")]
)
def test_a_bound_that_is_refused_says_why_and_what_to_write(since, cause):
    _, scale = parse_times(MOMENT)
    with pytest.raises(pastream.SettingsError, match=f"{cause}; write it like 2024-01-31"):
        bound(since, scale, "since", None)
