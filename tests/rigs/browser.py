"""Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.rigs.waiting import PATIENCE_S

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@contextmanager
def chromium():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    assert executable, "these tests need chromium on PATH"
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def visit(browser, url, viewport=DESKTOP, **options):
    """A page that fails on leaving if a script failed, its policy was broken, or it asked for anything elsewhere."""
    faults = []

    def on_console(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):  # refusals are shown
            faults.append(message.text)

    with browser.new_context(viewport=viewport, **options) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", on_console)
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        yield page
    assert not faults, faults


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def greens(page, within="body"):
    """The texts that are shown in the colour of "all is well"."""
    return page.locator(f"{within} :is(.badge, .toned).good:visible").all_text_contents()


def plots(page):
    return page.locator("main svg[role=img]:visible")


def on_mark(page, figure, label):
    """The place in a figure's plot that lies under one of its labels."""
    x = page.locator(f"{figure} svg").get_by_text(label, exact=True).get_attribute("x")
    return {"x": float(x), "y": 100}
