import http.client
import time
from urllib.parse import urlsplit

import pytest

from harness.browser import opened
from mrs.console.watch import Watch
from mrs.console.web import RecentTrack, serving
from mrs.errors import InputError
from tests.console.scene import HOSTILE, play, status

PIXELS_OF = """([id, name]) => {
  const canvas = document.getElementById(id), pen = canvas.getContext("2d");
  const wanted = parseInt(getComputedStyle(document.body).getPropertyValue(name).slice(1), 16);
  const data = pen.getImageData(0, 0, canvas.width, canvas.height).data;
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    count += (data[i] << 16 | data[i + 1] << 8 | data[i + 2]) === wanted;
  }
  return count;
}"""


@pytest.fixture
def served():
    track = RecentTrack()
    watch = Watch(track.add)
    with serving(watch, track, "tcp://127.0.0.1:1", 0) as url:
        yield watch, url


def test_the_page_draws_what_it_hears_and_keeps_names_as_text(served):
    watch, url = served
    with opened(url) as browser:
        page = browser.page
        page.get_by_text("waiting for the system").wait_for()
        play(
            watch,
            time.monotonic() + 1000,
            status(HOSTILE, "<script>", problem="<img src=x onerror=alert(2)>"),
        )
        page.locator("#components").get_by_text(HOSTILE).wait_for()
        assert page.inner_text("#problems") == "gps: <img src=x onerror=alert(2)>"
        assert page.locator("body script, body img").count() == 0
        assert page.inner_text("#compass-text") == "Heading 228.2°"
        assert page.inner_text("#ellipse-text") == "95 % error: 73 cm N, 37 cm E"
        for name in ("--aided", "--coasting"):
            assert page.evaluate(PIXELS_OF, ["track", name]) > 200
        sky, ground = (page.evaluate(PIXELS_OF, ["horizon", name]) for name in ("--sky", "--ground"))
        assert sky > 1.3 * ground > 0  # the nose is up
        page.click("#follow")
        for _ in range(3):
            page.click("#closer")
        assert page.evaluate(PIXELS_OF, ["track", "--coasting"]) == 0
        play(watch, time.monotonic() - 60)
        page.get_by_text("no connection").wait_for()
        assert (browser.errors, browser.foreign) == ([], [])


@pytest.mark.parametrize(
    ("method", "path", "host", "expected"),
    [
        ("GET", "/state?since=junk", "localhost:9", 200),
        ("GET", "/state", "elsewhere.example", 403),
        ("GET", "/../web.py", "127.0.0.1", 404),
        ("POST", "/state", "127.0.0.1", 501),
    ],
)
def test_it_serves_only_its_own_files_and_only_under_a_loopback_name(served, method, path, host, expected):
    connection = http.client.HTTPConnection(urlsplit(served[1]).netloc)
    connection.request(method, path, headers={"Host": host})
    assert connection.getresponse().status == expected
    connection.close()


def test_a_busy_port_is_named(served):
    port = urlsplit(served[1]).port
    with (
        pytest.raises(InputError, match=f"--port {port}: Address already in use"),
        serving(Watch(), RecentTrack(), "", port),
    ):
        pass
