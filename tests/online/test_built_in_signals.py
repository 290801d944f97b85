"""What every built-in signal must do. A new one is tried here without being listed."""

import pickle

import numpy as np
import pytest

import pastream
from pastream._online.signals import Feature, pastream_signals
from pastream.testing import check_signal
from tests.shops import CUSTOMER, USERS, inserted, shop

# `feature` needs a column, and `test_features.py` tries it in the same ways.
SIGNALS = [signal for signal in pastream_signals() if signal is not Feature]
each_signal = pytest.mark.parametrize("signal", SIGNALS, ids=lambda signal: signal.name)
# Some ties; a burst from new accounts; and one account that comes back more often than any retry does.
LOG = inserted(shop()[:, :3000], np.arange(2000, 2120, 2), 10_000 + np.arange(60), CUSTOMER)
LOG = inserted(LOG, np.arange(2500, 2700, 4), 7, USERS + 300)
# An account that sprays, and five that keep choosing together.
LOG = inserted(LOG, np.arange(1500, 1660, 2), 9000, USERS + np.arange(80))
LOG = inserted(
    LOG,
    600 + 150 * np.arange(12).repeat(5) + np.tile(np.arange(5), 12),
    9001 + np.tile(np.arange(5), 12),
    USERS + 200 + np.arange(12).repeat(5),
)


def everything(monitor, alerts):
    return alerts + monitor.flush(), monitor.top(50), monitor.vertices


@each_signal
def test_it_conforms_and_finds_some_evidence(signal):
    check_signal(signal())
    monitor, result = (
        pastream.Monitor(signal=signal()),
        pastream.detect(pastream.EdgeBatch(*LOG), signal=signal()),
    )
    alerts = monitor.update_many(*LOG)
    if signal.role == "target":
        assert monitor.top()
        assert result.statistic > 0
    else:
        assert any(alert.role != "target" and signal.name in alert.reasons for alert in alerts)
        assert result.accounts[0].reasons == [signal.name]


@each_signal
@pytest.mark.parametrize("options", [{}, {"max_vertices": 300}], ids=str)
def test_single_edges_with_scores_and_restarts_between_count_as_a_batch_does(signal, options):
    whole, single = (pastream.Monitor(signal=signal(), **options) for _ in range(2))
    expected, alerts = everything(whole, whole.update_many(*LOG)), []
    for count, edge in enumerate(LOG.T.tolist()):
        single.score(*edge[:2])
        alerts += single.update(*edge)
        if count % 700 == 0:
            single = pickle.loads(pickle.dumps(single))
    assert everything(single, alerts) == expected


@each_signal
def test_a_held_tie_is_taken_back_whole(signal):
    log = np.array([*LOG[:2], np.arange(LOG.shape[1]) // 50])
    whole, tested = pastream.Engine(), pastream.Engine()
    whole.update_many(*log)
    for piece in np.array_split(log, 7, axis=1):
        tested.update_many(*piece)
        result = tested.test(signal=signal())
    assert result == whole.test(signal=signal())
