"""The reports in a real browser, and the checks that are made there."""

import pytest

import pastream
from pastream._cli.demo import app_store
from pastream._report.page import render_page
from tests.browser import check_in_browser


def test_reports_fit_both_screens_and_open_on_their_verdict(page_of, result_naming, tmp_path):
    pages = {
        "rings": render_page(pastream.detect(app_store(), top=4)),
        "paper": page_of("pa"),
        "nothing-flagged": page_of("nothing flagged"),
        "long-id": render_page(result_naming("<script>alert(1)</script>" + "w" * 300)),
    }
    for name, page in pages.items():
        (tmp_path / f"{name}.html").write_text(page, encoding="utf-8")
    check_in_browser(*tmp_path.glob("*.html"), first_screen=["header"])


def test_each_kind_of_fault_is_found(tmp_path):
    pixel = "data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg' width='9' height='9'/>"
    faults = {
        "phone: the page scrolls sideways": '<div style="width: 500px; height: 800px"></div>',
        "laptop: not within the first screen: h1": "<h1>Late</h1>",
        "phone: cut off": f'<p style="overflow: clip">{"w" * 60}</p>',
        "text too small": '<p style="font-size: 8px">Small</p>',
        "image not loaded": '<img src="data:,">',
        "chart too small": f'<img src="{pixel}">',
        "link to nowhere": '<a href="#absent">Link</a>',
        "script error": "<script>absent()</script>",
        "console error": "<script>console.error('wrong')</script>",
        "asks for": '<link rel="stylesheet" href="other.css">',
    }
    (tmp_path / "page.html").write_text("<!DOCTYPE html>" + "".join(faults.values()))
    with pytest.raises(AssertionError) as raised:
        check_in_browser(tmp_path / "page.html")
    assert [fault for fault in faults if fault not in str(raised.value)] == []


@pytest.mark.parametrize(
    ("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)], ids=["ci", "elsewhere"]
)
def test_without_a_browser_only_ci_fails(ci, outcome, monkeypatch, tmp_path):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        check_in_browser(tmp_path / "page.html")
    assert raised.type is outcome.Exception
