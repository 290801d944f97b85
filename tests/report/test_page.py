import json
import re
import shutil
from base64 import b64decode
from collections import Counter
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pytest

import pastream
from pastream._report.page import render_page

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

AWKWARD_IDS = {
    '"><script>alert(1)</script>': '"><script>alert(1)</script>',
    "{{ 7 * 7 }} &amp; $x$": "{{ 7 * 7 }} &amp; $x$",
    "a\x1b[2J\u202eb\nc": "a\\x1b[2J\\u202eb\\nc",
    "用户 مستخدم 7": "用户 مستخدم 7",
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.ids, self._pieces = [], [], []
        self.feed(html)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._start = len(self._pieces)

    def handle_endtag(self, tag):
        if tag == "bdi":
            self.ids.append("".join(self._pieces[self._start :]))

    def handle_data(self, data):
        if self.elements and self.elements[-1][0] != "style":
            self._pieces.append(data)

    def values(self, name):
        return [attributes[name] for _, attributes in self.elements if name in attributes]


def decoded(url):
    return b64decode(url.partition("base64,")[2])


def test_every_kind_of_result_gives_a_whole_page_that_needs_nothing_else(kind, any_result, page_of):
    html = page_of(kind)
    page = Page(html)
    assert not re.search(r"<script|url\(|@import", html)
    anchors = {f"#{name}" for name in page.values("id")}
    assert all(link.startswith("data:") or link in anchors for link in page.values("href"))
    charts = page.values("src")
    assert len(charts) > 2 * len(any_result.ranking)
    assert all(ElementTree.fromstring(decoded(chart)).tag.endswith("svg") for chart in charts)
    assert json.loads(decoded(page.values("href")[-1])) == any_result.model_dump(mode="json")
    assert {finding.vertex for finding in any_result.ranking} <= set(page.ids)
    assert all(warning in page.text for warning in any_result.warnings)
    assert not re.search(r"\b(None|nan|inf|fraud\w*)\b", page.text)


@pytest.mark.parametrize(
    ("kind", "said", "unsaid"),
    [
        ("pa", "Vertex 500 takes more edges than the baseline can explain", "close up"),
        ("nothing flagged", "No anomaly found", "Look at who sent"),
        ("untested", "Ranked, but not tested", "Could it be chance?"),
        ("empty", "No vertex was examined", "No anomaly found"),
        ("misfit", "Do not act on these flags", "Look at who sent"),
        ("own detector", "judges the whole log", "A vertex is flagged above"),
        ("burst", "Senders: ", "UTC"),
        ("dates", "Its whole life", "expected"),
        ("years", "at time 2014", "From 2014"),
        ("own detector", "The statistic of doubled is", "The evidence is"),
        ("undirected", "undirected", "pastream watch"),
    ],
)
def test_the_page_says_what_fits_the_result(page_of, kind, said, unsaid):
    text = Page(page_of(kind)).text
    assert said in text
    assert unsaid not in text


@pytest.mark.parametrize("show", [render_page, pastream.Result._repr_html_], ids=["page", "notebook"])
@pytest.mark.parametrize(("vertex", "shown"), AWKWARD_IDS.items())
def test_ids_stay_text(result_naming, show, vertex, shown):
    page = Page(show(result_naming(vertex)))
    assert page.ids[:2] == [shown, shown]
    assert "script" not in [tag for tag, _ in page.elements]
    assert page.text.isprintable()


@pytest.mark.parametrize("model", ["pa", "adaptive"])
def test_the_senders_are_those_of_the_episode(model):
    edges = pastream.simulate(vertices=1000, m=3, delta=0.1, seed=1)
    edges[2400:2460:2, 1] = 100
    edges[2400:2460:6, 0] = 7
    result = pastream.detect(edges, model=model, top=1, replicates=39)
    episode = edges[result.ranking[0].since_edge : result.ranking[0].until_edge]
    senders = Counter(episode[episode[:, 1] == 100, 0].tolist())
    assert senders.total() == result.ranking[0].received
    text = Page(render_page(result)).text
    assert result.ranking[0].summary in text
    assert f"Senders: 7 ({senders[7]})," in text


def test_a_long_id_is_shortened_but_given_once_in_full(result_naming):
    vertex = "start" + "x" * 900 + "end"
    ids = Page(render_page(result_naming(vertex))).ids
    assert re.fullmatch("startx{1,30}…x{1,30}end", ids[0])
    assert ids.count(vertex) == 1


def test_a_long_ranking_is_listed_whole_but_not_drawn_whole(monkeypatch):
    monkeypatch.setattr("pastream._report.page._CHARTED", 1)
    result = pastream.detect(pastream.simulate(vertices=300, m=3, delta=0.1, seed=1), top=50, replicates=0)
    page = Page(render_page(result))
    assert {finding.vertex for finding in result.ranking} <= set(page.ids)
    assert page.values("id") == ["rank-1"]


def test_flagged_vertices_beyond_the_ranking_are_owned_up_to(result_of):
    result = result_of("pa").model_copy(update={"flagged_count": 12})
    assert "10 more are flagged: run again with --top 12" in Page(render_page(result)).text


def test_the_page_neither_follows_nor_changes_the_users_style(result_of, page_of):
    plain = page_of("untested")
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True, "font.size": 30}):
        assert render_page(result_of("untested")) == plain
        assert matplotlib.rcParams["font.size"] == 30


@pytest.mark.parametrize("output", ["report", "scores"])
def test_a_file_that_cannot_be_written_is_a_plain_error(tmp_path, output):
    def remove_the_folder(done, total):
        """During the run, since a folder that is missing at the start is refused then."""
        shutil.rmtree(tmp_path, ignore_errors=True)

    edges = pastream.simulate(vertices=300, m=3, delta=0.1, seed=1)
    with pytest.raises(pastream.SettingsError, match=f"cannot write the {output} to .*: No such file"):
        pastream.detect(edges, model="pa", top=1, progress=remove_the_folder, **{output: tmp_path / "file"})


def test_the_command_writes_utf8_in_any_locale(cli, tmp_path, monkeypatch):
    edges = pastream.simulate(vertices=300, m=3, delta=0.1, beta=2, tau=150, seed=1)
    log, report = tmp_path / "log.csv", tmp_path / "report.html"
    log.write_text("source,target\n" + "".join(f"户{a},户{b}\n" for a, b in edges), encoding="utf-8")
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    cli("detect", log, "--top", 1, "--json", "--report", report)
    assert "Vertex 户150 takes more" in Page(report.read_text(encoding="utf-8")).text


def test_a_notebook_shows_the_verdict_and_the_ranking(any_result):
    page = Page(any_result._repr_html_())
    assert str(any_result).splitlines()[0] in page.text
    ranked = [finding.vertex for finding in any_result.ranking]
    assert set(ranked) <= set(page.ids)
    assert "mathjax_ignore" in page.values("class")[0]
