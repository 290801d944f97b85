"""Any subject's trouble shows in every place that tells of health."""

import time

from pastream._cli import console
from pastream._watch.health.metrics import _Collector
from pastream._watch.health.page import LivePage
from pastream._watch.progress import Progress, combine, set_trouble


def gauges(progress):
    samples = [sample for family in _Collector(progress).collect() for sample in family.samples]
    return {sample.labels.get("subject", sample.name): sample.value for sample in samples}


def page(progress):
    return LivePage(progress, ["a.csv"]).html().decode()


def test_a_trouble_of_any_subject_is_shown_as_text():
    progress = Progress()
    assert (gauges(progress)["pastream_healthy"], gauges(progress)["memory"]) == (1, 0)
    assert "Healthy" in page(progress)
    set_trouble(progress, "memory", "9 of 10 GB are in use")
    set_trouble(progress, "novel", "<b>\x1b[2J")
    assert [gauges(progress)[name] for name in ("pastream_healthy", "memory", "novel", "sink")] == [
        0,
        1,
        1,
        0,
    ]
    shown = page(progress)
    assert "Healthy" not in shown
    assert all(text in shown for text in ("Memory is running out", "9 of 10 GB", r"&lt;b&gt;\x1b"))
    line = console._describe(progress, 0)
    assert line.startswith("MEMORY TROUBLE | NOVEL TROUBLE")
    assert line.endswith(r"9 of 10 GB are in use | <b>\x1b[2J")


def test_a_watcher_that_has_stopped_going_round_is_not_healthy():
    progress = Progress(stepped_at=time.time() - 31)
    assert (gauges(progress)["pastream_healthy"], gauges(progress)["stall"]) == (0, 1)
    assert "Reading has stalled" in page(progress)


def test_a_cluster_names_each_source_in_trouble_and_keeps_its_own_troubles():
    whole = Progress(troubles={"sink": "down", "time": "over by now"})
    parts = {
        "a": Progress(troubles={"source": "a is being retried", "memory": "low"}),
        "b": Progress(troubles={"source": "no worker is reading it"}),
        "c": Progress(),
    }
    combine(parts, into=whole)
    assert whole.troubles == {
        "sink": "down", "source": "a is being retried; b: no worker is reading it", "memory": "a: low",
    }  # fmt: skip
