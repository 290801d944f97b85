from datetime import UTC, timedelta, timezone

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pastream import InputError
from pastream._times.parsing import parse_times
from pastream._times.scale import TimeScale
from pastream._times.usual import UsualTimes

_SCALES = [("number", 0), ("number", 6), ("number", 18), ("epoch", 9), ("epoch", 6), ("epoch", 0)]
_MOMENTS = st.datetimes(timezones=st.sampled_from([None, UTC, timezone(timedelta(hours=-5, minutes=-30))]))
_TIMES = st.one_of(
    st.integers(),
    st.builds(lambda seconds, unit: seconds * 1000**unit, st.integers(0, 5 * 10**9), st.integers(0, 3)),
    st.integers(-(2**63), 2**63 - 1).map(np.int64),
    st.floats(),
    st.floats(1e9, 2e9),
    _MOMENTS,
    st.builds(
        lambda moment, gap, spec: moment.isoformat(gap, spec).replace("+00:00", "Z"),
        _MOMENTS,
        st.sampled_from("T "),
        st.sampled_from(["seconds", "milliseconds", "auto"]),
    ),
    st.dates().map(str),
)


@pytest.mark.parametrize("scale", [*_SCALES, ("calendar", 6), ("calendar", 9)], ids=str)
@settings(max_examples=150)
@given(_TIMES)
@example("2024-02-30T00:00:00")
@example("2016-12-31T23:59:60Z")
def test_a_single_time_is_read_as_parse_times_reads_it(scale, time):
    scale, latest = TimeScale(*scale), 1_700_000_000 * 10**9
    singles = UsualTimes(scale, lambda: latest)
    try:
        keys = parse_times([time], scale, latest)[0]
    except InputError:
        with pytest.raises(InputError):
            singles.key(time)
    else:
        assert singles.key(time) == keys[0]
        for column in ([time, time], np.array([time] * 2) if type(time) is int else []):
            usual = singles.usual_keys(column)
            assert usual is None or usual.tolist() == [keys[0]] * len(column)
