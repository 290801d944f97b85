import pickle

from pastream._state.tables import Table


def test_rows_survive_growth_even_while_a_view_is_held():
    table, views = Table([("a", "<i8"), ("b", "<f4", 3)]), []
    sizes = [10, 200_000, 400_000, 900_000, 1_500_000]
    for size in sizes:
        table.grow(size)
        table.rows["a"][size - 1] = size
        if size == 400_000:
            views.append(table.rows[:size])
    for rows in (table.rows, pickle.loads(pickle.dumps(table)).rows):
        assert rows["a"][rows["a"] > 0].tolist() == sizes
    assert views[0]["a"][-1] == 400_000
