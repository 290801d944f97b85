"""Notice a source that goes on giving rows, but no edges.

The rows of a run of rejects are kept with the place, so that a run with other flags can read them.
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

from pastream._base.errors import InputError, plural
from pastream._input.inference.layout_chooser import NoColumnError
from pastream._watch.fetch import Fetch, Health, Place
from pastream._watch.plan import Plan

# Rejects in a row: trouble; a reason to stop, at the source's end or after a while; and to stop at once.
_SHORT_RUN, LONG_RUN, _ENDLESS_RUN = 10, 50, 1_000
_PATIENCE_SECONDS = 30.0
_BARREN_ROWS, _BARREN_TIMES_USUAL = 10_000, 100

_log = logging.getLogger("pastream")


def guarded(
    fetches: Iterator[Fetch], name: str, plan: Plan, place: Place | None, health: Health
) -> Iterator[Fetch]:
    """The place gains `misfit` while rows do not fit the flags, and `rejected` within a run of rejects."""
    run: list[str] = list((place or {}).get("rejected", ()))
    reason, since, rows, edges, barren = (place or {}).get("misfit") or "", time.monotonic(), 0, 0, 0
    last: Fetch | None = None

    def stop() -> InputError:
        kept = "" if plan.state is None else "; the state then goes on from before them"
        return InputError(
            f"the last {len(run):,} rows of {name} cannot be read ({reason}). If its columns have changed, "
            f"name them with --source, --target and --time{kept}. To pass over such rows, add --skip-bad-rows"
        )

    try:
        for fetch in fetches:
            if len(fetch.batch):
                run, barren, since = [], 0, time.monotonic()
            elif fetch.bad and len(run) >= _ENDLESS_RUN and not plan.outlasts_bad_rows:
                raise stop()  # Started again as it was. The place stays, so nothing is lost.
            rows, edges = rows + fetch.rows, edges + len(fetch.batch)
            barren += 0 if len(fetch.batch) else fetch.rows
            if fetch.trailing:
                since, reason = since if run else time.monotonic(), fetch.bad[-1].reason
                run = run + [row.text for row in fetch.bad if row.text][-fetch.trailing :]
                run = run[-_ENDLESS_RUN:] if plan.outlasts_bad_rows else run
            misfit = None
            if len(run) >= _SHORT_RUN:
                misfit = f"the last rows of {name} cannot be read: {reason}"
            elif barren > max(_BARREN_ROWS, _BARREN_TIMES_USUAL * (rows - barren) / max(edges, 1)):
                misfit = f"the last rows of {name} gave no edge: they are filtered out or have no time"
            if misfit and not health.misfit:
                _log.warning("%s (%s so far)", misfit, plural(max(barren, len(run)), "row"))
            health.misfit = misfit
            marks: Place = {"rejected": run} if run else {}
            marks |= {"misfit": reason or misfit} if run or misfit else {}
            last = fetch if fetch.place is None else replace(fetch, place=fetch.place | marks)
            yield last
            is_overdue = len(run) >= LONG_RUN and time.monotonic() - since > _PATIENCE_SECONDS
            if (is_overdue or (fetch.bad and len(run) >= _ENDLESS_RUN)) and not plan.outlasts_bad_rows:
                raise stop()
    except NoColumnError as error:
        if last_place := (last.place if last else place):
            yield Fetch(place=last_place | {"misfit": str(error).partition("\n")[0]})
        raise
    if len(run) >= LONG_RUN and not plan.outlasts_bad_rows:
        raise stop()
