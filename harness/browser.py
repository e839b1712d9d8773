"""A page in headless Chromium, watched for errors and for what it loads."""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pytest

FLAGS = [
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-unsafe-swiftshader",  # WebGL with no graphics card
]


@dataclass
class Opened:
    """`page` is Playwright's: evaluate, wait_for_function, inner_text, click, screenshot(path=...)."""

    page: object
    errors: list = field(default_factory=list)
    """Console errors, uncaught exceptions, and dialogs such as alert()."""
    foreign: list = field(default_factory=list)
    """Addresses outside the page's own file or server that it tried to load. They are never fetched."""


@contextmanager
def opened(address, *, width=1280, height=900, **options):
    """Open a file or a loopback URL. Skips the test where there is no Chromium."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    url = address.resolve().as_uri() if isinstance(address, Path) else address
    own = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(120_000)
        seen = Opened(page)
        page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
        page.on("pageerror", lambda error: seen.errors.append(str(error)))
        page.on("dialog", lambda dialog: (seen.errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.route(
            lambda target: not target.startswith((own, "data:", "blob:")),
            lambda route: (seen.foreign.append(route.request.url), route.abort()),
        )
        try:
            page.goto(url)
            yield seen
        finally:
            browser.close()
