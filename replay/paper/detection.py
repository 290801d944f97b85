"""Power and localization in one setting, with the paper's screens and the default, on the same graphs."""

from dataclasses import dataclass

from pydantic import Field

from pastream import detectability
from pastream._paper.procedure import Procedure, rejects
from pastream._paper.simulation import Model
from replay.paper.agreement import Check, near, standard_error
from replay.paper.experiment import Experiment, label
from replay.paper.lab import Lab
from replay.paper.trials import Decisions, NullStatistics, Statistics

_MOST_POWER_LOST = 0.05
# A hundred runs cannot tell a loss of 0.05 from one of 0.02, so a setting that seems to lose more
# is run this many times as often, and the larger sample decides.
_SECOND_LOOK = 10


@dataclass(frozen=True)
class Rates:
    power: float
    localization: float


@dataclass(frozen=True)
class Comparison:
    model: Model
    runs: int
    screened: Rates
    default: Rates

    @property
    def default_keeps_up(self) -> Check:
        subject = f"{label(self.model)}: the default's power"
        return Check(subject, self.default.power, self.screened.power - _MOST_POWER_LOST, 1)


class Detection(Experiment):
    """With a known delta, all runs share one set of `nulls` null graphs. Otherwise each has its own."""

    known_delta: bool = False
    alpha: float = Field(default=0.05, gt=0, lt=1)
    runs: int = Field(ge=1)
    nulls: int = Field(ge=1)

    def compare(self, lab: Lab, model: Model, screens: tuple[str, ...]) -> Comparison:
        first = self._compare(lab, model, screens, self.runs)
        if first.default_keeps_up.holds:
            return first
        return self._compare(lab, model, screens, _SECOND_LOOK * self.runs)

    def default_checks(self, comparison: Comparison) -> list[Check]:
        model, power = comparison.model, comparison.default.power
        if not (model.beta and model.tau):
            error = standard_error(self.alpha, comparison.runs)
            return [near(f"{label(model)}: the default's type-I error", power, self.alpha, 3 * error)]
        bound = detectability(model.vertices, model.m, model.delta, model.beta, model.tau, alpha=self.alpha)
        most = bound.power_bound + 3 * standard_error(bound.power_bound, comparison.runs)
        within_bound = Check(f"{label(model)}: the default's power, against the bound,", power, 0, most)
        return [comparison.default_keeps_up, within_bound]

    def _compare(self, lab: Lab, model: Model, screens: tuple[str, ...], runs: int) -> Comparison:
        known = self.delta if self.known_delta else None
        procedures = tuple(Procedure.named(lab.registry, each, known_delta=known) for each in (screens, None))
        if self.known_delta:
            null_model = self.model(model.vertices)
            nulls = lab.sample(NullStatistics(null_model, procedures), self.nulls, label(null_model))[:, 0]
            sample = lab.sample(Statistics(model, procedures), runs, label(model))
            outcomes = [
                (rejects(statistics, null, self.alpha), located)
                for (statistics, located), null in zip(sample, nulls, strict=True)
            ]
        else:
            trial = Decisions(model, procedures, self.nulls, self.alpha)
            outcomes = list(lab.sample(trial, runs, label(model)))
        screened, default = (Rates(float(found.mean()), float(located.mean())) for found, located in outcomes)
        return Comparison(model, runs, screened, default)


def cells(comparison: Comparison, power: float | None, localization: float | None) -> dict[str, str]:
    """A table's row, beside the published `power` and `localization` if there are any."""
    model, row = comparison.model, {}
    rates = [("Power" if model.beta else "Type-I error", power, "power")]
    if model.beta:
        row = {"τ": str(model.tau), "β": f"{model.beta:g}"}
        rates.append(("Localization", localization, "localization"))
    for heading, published, rate in rates:
        if published is not None:
            row[f"{heading}: paper"] = f"{published:.3f}"
        row[f"{heading}: its screens"] = f"{getattr(comparison.screened, rate):.3f}"
        row[f"{heading}: default"] = f"{getattr(comparison.default, rate):.3f}"
    return {"t": str(model.vertices)} | row | {"Runs": str(comparison.runs)}
