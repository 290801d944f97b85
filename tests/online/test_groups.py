"""Which vertices are said to have the same senders, where senders come and go."""

import numpy as np
import pytest

from tests.shops import CUSTOMER, ROWS, flagged, inserted, shop

CROWD, VICTIMS = 500, [CUSTOMER, CUSTOMER + 1, CUSTOMER + 2]


def three_campaigns(senders):
    """Three crowds of users follow one another. The campaigns run together, in the last crowd's time."""
    random, log = np.random.default_rng(0), shop()
    log[0] = log[0] % CROWD + CROWD * (3 * np.arange(ROWS) // ROWS)
    for victim in VICTIMS:
        log = inserted(log, random.integers(24_000, 26_000, 400), random.choice(senders, 400), victim)
    return log


@pytest.mark.parametrize(("accounts", "group"), [(CROWD, None), (CROWD // 20, "1")], ids=["crowd", "ring"])
def test_to_share_the_users_of_the_day_is_no_link_but_to_share_a_few_of_them_is(accounts, group):
    """Against the whole log, any two vertices of one period share three times too many senders."""
    findings = flagged(three_campaigns(2 * CROWD + np.arange(accounts)))
    assert [findings[victim].group for victim in VICTIMS] == [group] * len(VICTIMS)
