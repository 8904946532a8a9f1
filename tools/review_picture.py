"""The manual's picture of the review page: python -m tools.review_picture RESULT PICTURE"""

import sys
import tempfile
import time
from pathlib import Path

from tests.catalog.browser import browser
from tests.review.driving import Tab, reviewing


def main(result: str, picture: str) -> None:
    with (
        tempfile.TemporaryDirectory() as profile,
        browser(Path(profile)) as page,
        reviewing(result) as server,
    ):
        tab = Tab(page)
        tab.go(server.address)
        tab.type("#author", "duty")
        tab.click(".row:nth-child(2) input")
        tab.click(".row:nth-child(4) canvas", 0.45)
        tab.settle()
        tab.until("document.querySelectorAll('#depths .trace').length === 3")
        time.sleep(5)
        tab.screenshot(Path(picture))


if __name__ == "__main__":
    main(*sys.argv[1:])
