"""The paper's test on a stream gives the statistic that it gives on a finished log."""

import numpy as np
from pydantic import Field

from pastream._base.settings import Settings
from pastream._paper.procedure import Procedure
from replay.paper.agreement import Check, verdict
from replay.paper.experiment import Experiment, Findings, label
from replay.paper.lab import Lab
from replay.paper.trials import LiveStatistics

_ROUNDING = 1e-9


class Anomaly(Settings):
    tau: int
    beta: float


class Method(Settings):
    screens: tuple[str, ...]
    estimator: str


class Live(Experiment):
    """The anomalies must be strong enough that every stream has an alert to compare."""

    vertices: int
    runs: int = Field(ge=1)
    methods: tuple[Method, ...] = Field(min_length=1)
    settings: tuple[Anomaly, ...] = Field(min_length=1)

    def run(self, lab: Lab) -> Findings:
        findings = Findings()
        procedures = tuple(
            Procedure.named(lab.registry, each.screens, each.estimator) for each in self.methods
        )
        for setting in self.settings:
            model = self.model(self.vertices, setting.beta, setting.tau)
            sample = lab.sample(LiveStatistics(model, procedures), self.runs, label(model))
            for method, (live, offline, edges) in zip(self.methods, sample, strict=True):
                name = f"{' and '.join(method.screens)}, {method.estimator}"
                gap = float(np.abs(live - offline).max())
                checks = [
                    Check(
                        f"{label(model)}, {name}: the share of streams with an alert",
                        np.mean(edges > 0),
                        1,
                        1,
                    ),
                    Check(f"{label(model)}, {name}: the largest difference", gap, 0, _ROUNDING),
                ]
                findings.checks += checks
                findings.rows.append(
                    {
                        "τ": str(setting.tau),
                        "β": f"{setting.beta:g}",
                        "Method": name,
                        "Median edge of the alert": f"{np.median(edges):,.0f}",
                        "Mean statistic: live": f"{live.mean():.4f}",
                        "Mean statistic: offline": f"{offline.mean():.4f}",
                        "Largest difference": f"{gap:.1e}",
                        "Verdict": verdict(checks),
                    }
                )
        return findings
