import io
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urljoin

import numpy as np
import pytest
from matplotlib.image import imread

from flight.records import Event, Fault
from flight.safety.operator import Operator
from missions.results.view import live_view
from tests.helpers import goto
from tests.missions.browser import CHROMIUM, browser, eventually
from tests.missions.made_logs import tick_of

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")

PRESS_STOP = """new Promise(done => {
    const socket = new WebSocket("%scontrols");
    socket.onopen = () => { socket.send("stop"); done("opened") };
    socket.onerror = () => done("refused");
})"""


@contextmanager
def another_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"<!doctype html>Another site")

    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}/"
        site.shutdown()


def blue_pixels(page):
    """In the scene, which is left of the panel and below the bar."""
    red, _, blue = imread(io.BytesIO(page.screenshot()))[100:, :550, :3].T
    return np.count_nonzero(blue - red > 0.3)


def test_the_view_draws_and_only_its_own_page_can_press_land_and_stop(tmp_path):
    operator = Operator()
    with live_view(goto(), operator) as view, browser(tmp_path) as page, another_site() as site:
        page.open(site)
        eventually(lambda: "Another site" in page.text())
        assert page.value(PRESS_STOP % view.url.replace("http", "ws", 1)) == "refused"
        rebound = view.url.replace("127.0.0.1", "rebound.localhost")  # a name for loopback
        page.open(rebound)
        eventually(lambda: "Open the address that was printed" in page.text())
        assert not view.opened.is_set()

        page.events.clear()
        page.open(view.url)
        markup = "<img src=x onerror=alert(1)>"
        view.observe(tick_of(1.0, [(0, 0, 1)], events=[Event(1.0, "error", None, markup)]))
        eventually(lambda: markup in page.text())
        eventually(lambda: "Nothing from the flight" in page.text())
        eventually(lambda: blue_pixels(page) > 20)
        assert not operator.faults
        page.press("Land")
        assert eventually(lambda: operator.faults) == 1 << Fault.OPERATOR_LAND
        page.press("Stop")
        eventually(lambda: operator.faults >> Fault.OPERATOR_STOP)

        fetched = {each["request"]["url"] for each in page.heard("Network.requestWillBeSent")}
        fetched.discard(urljoin(rebound, "/favicon.ico"))  # the page before may ask for it late
        assert {url for url in fetched if not url.startswith(("data:", "blob:"))} == {view.url}
        assert not [e for e in page.heard("Log.entryAdded") if e["entry"]["source"] == "security"]
        view.child.process.kill()
        eventually(lambda: "No contact with the flight" in page.text())
