"""Baselines: forecasts of where each edge will go if nothing unusual happens. The built-in ones are here."""

from typing import ClassVar

from pydantic import Field

from pastream._online.baselines.attachment import AttachmentForecaster
from pastream._online.baselines.contract import Baseline, Forecaster
from pastream._online.baselines.mixture import MixtureForecaster
from pastream._plugins.hooks import hookimpl


class Attachment(Baseline):
    """Preferential attachment: a vertex's chance is in proportion to its in-degree + m + delta."""

    name: ClassVar[str] = "pa"
    tempered: ClassVar[bool] = False
    offset: float | None = Field(default=None, gt=0, description="m + delta, if known; else it is learned.")

    def start(self) -> Forecaster:
        return AttachmentForecaster(self.offset)


class Adaptive(Baseline):
    """A learned mixture of popularity, recent attention, activity and the source's neighbourhood."""

    name: ClassVar[str] = "adaptive"

    def start(self) -> Forecaster:
        return MixtureForecaster()


@hookimpl
def pastream_baselines() -> list[type[Baseline]]:
    return [Attachment, Adaptive]
