"""Drives headless Chromium through its DevTools protocol."""

import base64
import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager
from itertools import count
from urllib.request import ProxyHandler, build_opener

from websockets.sync.client import connect

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --enable-unsafe-swiftshader --disable-quic --no-first-run "
    "--disable-background-networking --disable-component-update --disable-sync "
    "--no-proxy-server --remote-debugging-port=0"
)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found


class Page:
    def __init__(self, socket):
        self._socket, self._numbers, self.events = socket, count(), []
        for domain in ("Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        number = next(self._numbers)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(120))).get("id") != number:
            self.events.append(message)
        return message["result"]

    def open(self, url):
        self.call("Page.navigate", url=url)

    def value(self, script):
        found = self.call("Runtime.evaluate", expression=script, awaitPromise=True)
        return found["result"].get("value")

    def text(self):
        return self.value("document.body?.innerText") or ""

    def press(self, label):
        """With the mouse, so that a button that is covered is not pressed."""
        button = f"[...document.querySelectorAll('button')].find(b => /^{label}/.test(b.innerText))"
        box = json.loads(self.value(f"JSON.stringify({button}.getBoundingClientRect())"))
        self.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)

    def click(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)
            self.value("new Promise(requestAnimationFrame)")  # a slider moves with the next frame

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

    def heard(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]


@contextmanager
def browser(profile, size="1000,640"):
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={profile}", f"--window-size={size}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # it will not start as root otherwise
    process = subprocess.Popen([*command, "about:blank"], stderr=subprocess.DEVNULL)
    try:
        note = profile / "DevToolsActivePort"
        port = eventually(lambda: note.exists() and note.read_text().split())[0]

        def pages():
            with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/json") as listing:
                return [target for target in json.load(listing) if target["type"] == "page"]

        address = eventually(pages)[0]["webSocketDebuggerUrl"]
        with connect(address, max_size=None, proxy=None, ping_interval=None) as socket:
            yield Page(socket)
    finally:
        process.terminate()
        process.wait(20)
