"""Chromium and the explorer, for the scripts that look at pages."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

COMMAND = Path(sys.executable).with_name("epistrata")
ANSWERED = "#answer[aria-busy=false]"
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextmanager
def new_page() -> Iterator[Page]:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_OFFLINE)
        page = browser.new_page()
        # The first answer may have to compile the model.
        page.set_default_timeout(300_000)
        yield page


@contextmanager
def exploring(page: Page, results: Path) -> Iterator[None]:
    """Begins once the page shows the explorer's first answer."""
    command = [COMMAND, "explore", results, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as server:
        try:
            page.goto(server.stdout.readline().split()[1])
            page.wait_for_selector(ANSWERED)
            yield
        finally:
            server.terminate()
