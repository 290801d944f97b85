import pytest

from replay.bench.brokers import measure_brokers


@pytest.mark.usefixtures("start_redis")  # which skips without the server
def test_both_brokers_are_measured_on_every_message():
    figures = measure_brokers(messages=3000, repeats=1)
    assert {name: row["messages"] for name, row in figures.items()} == {"kafka": 3000, "redis": 3000}
    assert all(row["ratio"] == row["watch"] / row["bare"] > 0 for row in figures.values())
