"""Write the README's two pictures. After `make study`, with Chromium on the path:

python benchmarks/pictures.py results/example
"""

import argparse
from pathlib import Path

from browser import ANSWERED, exploring, new_page
from playwright.sync_api import Page

DOCS = Path(__file__).parents[1] / "docs"
WIDTH, HEIGHT = 1280, 693


def report(page: Page, results: Path) -> None:
    page.goto((results / "report.html").resolve().as_uri())
    # Down to the end of the first table, and of the same shape as the other picture.
    table = page.locator("table").first.bounding_box()
    height = table["y"] + table["height"] + 10
    width = height * WIDTH / HEIGHT
    clip = {"x": (WIDTH - width) / 2, "y": 0, "width": width, "height": height}
    page.screenshot(path=DOCS / "report.png", clip=clip, full_page=True)


def explorer(page: Page, results: Path) -> None:
    with exploring(page, results):
        days = "12 October", "7 December"
        first, last = (page.get_by_label(f"Week of {day} 2020:") for day in days)
        first.drag_to(last)
        page.wait_for_selector(ANSWERED)
        page.screenshot(path=DOCS / "explorer.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    results = parser.parse_args().results
    with new_page() as page:
        page.set_viewport_size({"width": WIDTH, "height": HEIGHT})
        report(page, results)
        explorer(page, results)


if __name__ == "__main__":
    main()
