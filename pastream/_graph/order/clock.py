"""The time that a stream has reached, which a few rows from the future do not move for good.

A leap is a step far longer than the usual. It is withdrawn once as many rows have gone on from where it
began as have gone on from where it ended.
"""

from typing import Any

from pastream._base.kernels import inlined

_LEAP = 100.0  # mean steps: a stray time that is nearer makes only so many steps late
_NEAR = 1 / 16  # of the leap: a row within this of its beginning goes on from there
FEW_ROWS = 16  # a leap that rests on no more is still in doubt


def clock_fields(time_type: str) -> list[tuple[str, str]]:
    """The fields of a record that serves as a clock.

    `support` counts the rows that bear out the last leap.
    """
    times = [(name, time_type) for name in ("first", "latest", "before_leap")]
    return [*times, ("rows", "<i8"), ("steps", "<i8"), ("support", "<i8")]


@inlined
def withdraws(clock: Any, time: Any) -> bool:
    """Weigh a row against the last leap, and go back if that settles it. Call `advance` after this."""
    if clock.rows == 0:
        clock.first = clock.latest = clock.before_leap = time
    if time >= clock.latest:
        return False
    is_first, before = clock.latest == clock.first, float(clock.before_leap)
    if not (is_first or (clock.support > 0 and time - before < _NEAR * (clock.latest - before))):
        return False
    clock.support = max(clock.support - 1, 0)
    if clock.support:
        return False
    if is_first:
        clock.first = clock.before_leap = time
    clock.latest = clock.before_leap
    return True


@inlined
def advance(clock: Any, time: Any) -> None:
    """Count a row, and move on to its time if that is later."""
    clock.rows += 1
    if time < clock.latest:
        return
    latest = float(clock.latest)
    is_leap = time > clock.latest and (time - latest) * clock.steps >= _LEAP * (latest - clock.first)
    if is_leap and not (0 < clock.support <= FEW_ROWS and clock.latest != clock.first):
        clock.before_leap, clock.support = clock.latest, 0
    clock.support += is_leap or clock.support > 0 or clock.latest == clock.first
    clock.steps += time > clock.latest
    clock.latest = time
