"""Write the README's two pictures. After `make study`, with Chromium on the path:

python scripts/make_pictures.py results/example
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

DOCS = Path(__file__).parents[1] / "docs"
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
WIDTH, HEIGHT = 1280, 693


def report(page: Page, results: Path) -> None:
    page.goto((results / "report.html").resolve().as_uri())
    # Down to the end of the first table, and of the same shape as the other picture.
    table = page.locator("table").first.bounding_box()
    height = table["y"] + table["height"] + 10
    width = height * WIDTH / HEIGHT
    clip = {"x": (WIDTH - width) / 2, "y": 0, "width": width, "height": height}
    page.screenshot(path=DOCS / "report.png", clip=clip)


def explorer(page: Page, results: Path) -> None:
    command = [Path(sys.executable).with_name("epistrata"), "explore", results, "--no-browser"]
    with subprocess.Popen(command, text=True, stdout=subprocess.PIPE) as server:
        try:
            page.goto(server.stdout.readline().split()[1])
            page.wait_for_selector("#answer[aria-busy=false]")
            first, last = (
                page.get_by_label(f"Week of {day} 2020:") for day in ("12 October", "7 December")
            )
            first.drag_to(last)
            page.wait_for_selector("#answer[aria-busy=false]")
            page.screenshot(path=DOCS / "explorer.png")
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    results = parser.parse_args().results
    with sync_playwright() as driver:
        chromium = shutil.which("chromium")
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)
        for picture in (report, explorer):
            page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT})
            page.set_default_timeout(300_000)
            picture(page, results)


if __name__ == "__main__":
    main()
