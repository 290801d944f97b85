"""Check web pages in Chromium, on the screens of a laptop and of a phone.

check_in_browser(tmp_path / "report.html", first_screen=["h1", "table"])
"""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

SCREENS = {"laptop": {"width": 1366, "height": 768}, "phone": {"width": 390, "height": 844}}
_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
# Without these, Chromium calls its maker's servers.
_FLAGS = [
    "--no-first-run",
    *(f"--disable-{part}" for part in ("gpu", "quic", "background-networking", "component-update", "sync")),
]
_FAULTS = """selectors => {
    const faults = [];
    const all = selector => [...document.querySelectorAll(selector)];
    const fault = (element, what) => faults.push(`${what}: ${element.outerHTML.slice(0, 90)}`);
    for (const selector of selectors) {
        const box = document.querySelector(selector)?.getBoundingClientRect();
        if (!box?.height || box.bottom > innerHeight) faults.push(`not within the first screen: ${selector}`);
    }
    all("details").forEach(each => each.open = true);
    const root = document.documentElement;
    if (root.scrollWidth > root.clientWidth) faults.push("the page scrolls sideways");
    for (const element of all("body *").filter(each => each.checkVisibility())) {
        const style = getComputedStyle(element);
        const hasText = [...element.childNodes].some(node => node.nodeValue?.trim());
        if (style.overflowX != "visible" && element.scrollWidth > element.clientWidth + 1)
            fault(element, "cut off");
        if (hasText && parseFloat(style.fontSize) < 11) fault(element, "text too small");
    }
    for (const image of all("img")) {
        if (!image.naturalWidth) fault(image, "image not loaded");
        else if (image.width < 250) fault(image, "chart too small");
    }
    for (const link of all("a[href^='#']"))
        if (!document.getElementById(link.hash.slice(1))) fault(link, "link to nowhere");
    return faults;
}"""


@contextmanager
def chromium():
    """A running browser. Without one the test is skipped, except in CI, where it fails."""
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    if program is None:
        give_up = pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip
        give_up("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_FLAGS)


def check_in_browser(*pages, first_screen=("h1",)):
    """Assert that each page, a `Path` or a URL, is readable on both screens and needs nothing but itself.

    The first element that matches each CSS selector in `first_screen` must show whole, without scrolling.
    """
    faults = []
    with chromium() as browser:
        for page in pages:
            url = page.resolve().as_uri() if isinstance(page, Path) else page
            for screen, size in SCREENS.items():
                found = _faults(browser, url, size, list(first_screen))
                faults += [f"{url} on a {screen}: {fault}" for fault in found]
    assert not faults, "\n".join(faults)


def _faults(browser, url, size, first_screen):
    faults = []

    def keep_to_the_page(route):
        if route.request.url != url:
            faults.append(f"asks for {route.request.url}")
            route.abort()
        elif tab.url == url:  # A page that reloads itself would do so while it is measured.
            route.abort("aborted")
        else:
            route.continue_()

    with browser.new_context(viewport=size) as context:
        tab = context.new_page()
        tab.route("**/*", keep_to_the_page)
        tab.on("pageerror", lambda error: faults.append(f"script error: {error}"))
        tab.on("console", lambda note: note.type == "error" and faults.append(f"console error: {note.text}"))
        tab.goto(url)
        return tab.evaluate(_FAULTS, first_screen) + faults
