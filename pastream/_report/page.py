"""A result as one web page that needs no other file, no script and no network."""

import json
import re
from functools import partial

from pastream._base.settings import FilePath
from pastream._engine.result import Finding, Result, details_of
from pastream._parallel.phases import in_phase
from pastream._report import accounts, charts, selection, wording
from pastream._report.rendering import data_url, image, templates, write_page
from pastream._report.ring_chart import draw_ring

_CHARTED = 20  # vertices; more would make a slow page of many megabytes
_RINGS_SHOWN = 12
_BRIEF = 0.25  # of a vertex's life: an episode this short is drawn close up too


def write_report(result: Result, path: FilePath) -> None:
    write_page(path, partial(render_page, result))


def render_page(result: Result) -> str:
    """The report's HTML. The template gets charts as functions, so that only those it shows are drawn."""
    template = templates().get_template("page.html")
    as_json = json.dumps(result.model_dump(mode="json"), indent=2)
    shown = list(selection.shown(result).items())
    incidents = wording.incidents(result)
    return template.render(
        result=result,
        details=details_of(result),
        incidents=[each for each in incidents if not each.is_ring],
        served={each.group: [finding.vertex for finding in each.members] for each in incidents},
        most_rings=_RINGS_SHOWN,
        account_tally=accounts.tally(result),
        lone_accounts=accounts.lone_accounts(result),
        lone_count=accounts.lone_count(result),
        shown=shown,
        charted=shown[:_CHARTED],
        in_phase=in_phase,
        is_learned=result.model != "pa",
        has_kinds=selection.has_kinds(result),
        tally=wording.tally(result),
        kind_counts=wording.kind_counts(result),
        kind_meanings=wording.KIND_MEANINGS,
        not_flagged=wording.NOT_FLAGGED,
        left_out=wording.left_out(result),
        threshold=charts.evidence_threshold(result),
        is_star=wording.is_star(result),
        certainty=wording.certainty(result),
        estimates=wording.estimates(result),
        rows=wording.row_counts(result),
        moment=partial(_moment, result),
        ending=partial(_ending, result),
        is_brief=partial(_is_brief, result),
        edges_chart=partial(image, charts.draw_edges, result),
        episode_chart=partial(image, charts.draw_episode, result),
        evidence_chart=partial(image, charts.draw_evidence, result),
        ring_chart=partial(image, draw_ring),
        null_chart=partial(image, charts.draw_null, result),
        fit_chart=partial(image, charts.draw_fit, result),
        as_json=data_url("application/json", as_json.encode()),
    )


def _moment(result: Result, finding: Finding, until: bool = False) -> str:
    """As `wording.moment`, with 2024-01-31T12:00:00.5Z written as 2024-01-31 12:00:00 UTC."""
    return re.sub(r"T(\d\d:\d\d:\d\d)[.\d]*Z$", r" \1 UTC", wording.moment(result, finding, until))


def _ending(result: Result, finding: Finding) -> str:
    return (
        "the end of the log" if finding.until_edge == result.edges else _moment(result, finding, until=True)
    )


def _is_brief(result: Result, rank: int) -> bool:
    finding = result.ranking[rank]
    life = details_of(result).traces[rank].edges
    return bool(finding.until_edge - finding.since_edge < _BRIEF * (life[-1] - life[0]))
