"""A user-item log with times, campaigns in it, and what `detect` and `Monitor` make of them."""

import numpy as np

import pastream
from replay.studies.streams import arrival_times, catalogue

USERS, ITEMS, ROWS = 3000, 400, 30_000
CUSTOMER = USERS + 50


def shop(seed=0, shape="even"):
    """Users choose items of unequal popularity, over ten days. Times are in milliseconds."""
    sources, targets = catalogue(USERS, ITEMS, ROWS, 0.7, 0, False, seed)
    return np.array([sources, targets + USERS, 1000 * arrival_times(ROWS, shape, seed)], np.int64)


def inserted(log, rows, sources, targets):
    rows = np.asarray(rows)
    added = np.broadcast_arrays(sources, targets, log[2, rows])
    return np.insert(log, rows, added, axis=1)


def watched(log, **options):
    monitor = pastream.Monitor(**options)
    return monitor.update_many(pastream.EdgeBatch(*log)) + monitor.flush()


def flagged(log, **options):
    ranking = pastream.detect(pastream.EdgeBatch(*log), top=200, **options).ranking
    return {int(each.vertex): each for each in ranking if each.flagged}


def alerted(log, **options):
    return {int(alert.vertex): alert for alert in watched(log, **options)}


def farm(log, customers, accounts=40, first=10_000):
    rows = np.linspace(15_000, 29_000, accounts).astype(int).repeat(len(customers))
    fresh = first + np.arange(accounts).repeat(len(customers))
    return inserted(log, rows, fresh, np.tile(customers, accounts))


def ring(log, accounts=8, orders=30, each=5, within=20, first=20_000):
    """New accounts fill orders for unpopular items. One is `each` edges, `within` so many rows."""
    random = np.random.default_rng(0)
    rows = random.integers(15_000, 29_000, orders).repeat(each) + random.integers(0, within, orders * each)
    sources = np.concatenate([first + random.choice(accounts, each, replace=False) for _ in range(orders)])
    return inserted(log, rows, sources, (USERS + 100 + np.arange(orders)).repeat(each))


def spray(log, account=30_000):
    """One new account chooses 300 items in a few hours."""
    return inserted(log, 25_000 + np.arange(300), account, USERS + np.arange(300))


def as_csv(path, log):
    """With dates from 1 March 2024."""
    times = np.datetime64("2024-03-01") + np.asarray(log[2]).astype("timedelta64[ms]")
    path.write_text("user,item,time\n" + "".join(map("{},{},{}\n".format, log[0], log[1], times)))
    return path


def unruly():
    """Items come into fashion and go again, by degrees that no baseline here expects."""
    random, log = np.random.default_rng(0), shop()
    for item in range(USERS + 100, USERS + 400):
        rows = random.integers(6000, ROWS - 400) + random.integers(0, 400, round(random.lognormal(2.6, 0.5)))
        log = inserted(log, rows, random.integers(0, USERS, len(rows)), item)
    return log


def networks(log, seed=0):
    """A network for each edge. They are skewed as real ones are, and most senders stay on their own."""
    random, shares = np.random.default_rng(seed), 1 / np.arange(1, 3001) ** 1.1
    homes, strays = (
        random.choice(3000, size, p=shares / shares.sum()) for size in (log.max(1)[0] + 1, log.shape[1])
    )
    return np.char.add("AS", np.where(random.random(len(strays)) < 0.85, homes[log[0]], strays).astype(str))


def with_campaign(log, column, values, target=USERS + 300):
    """The log and its column, with an edge from another ordinary account for each value, evenly spread."""
    rows = np.linspace(0.4 * log.shape[1], log.shape[1] - 100, len(values)).astype(int)
    return inserted(log, rows, 100 + np.arange(len(values)), target), np.insert(
        column.astype(object), rows, values
    )
