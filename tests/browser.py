"""Drives pages in headless Chromium, which can reach no host but 127.0.0.1.

It speaks the DevTools protocol over a pipe, so clicks, keys and touches are the browser's own, as a user's are.
"""

import atexit
import base64
import functools
import json
import os
import select
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(
    not CHROMIUM or os.name != "posix", reason="needs Chromium and a POSIX shell"
)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-sync",
    "--disable-component-update",
    "--disable-smooth-scrolling",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
]
#: Chromium reads commands from descriptor 3, and answers on 4.
WITH_PIPES = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
PATIENCE_S = 60
DESKTOP = {"width": 1200, "height": 900, "deviceScaleFactor": 1, "mobile": False}
PHONE = {"width": 390, "height": 844, "deviceScaleFactor": 2, "mobile": True}
KEY_CODES = {
    "Tab": 9, "Enter": 13, "Escape": 27, "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40, "+": 187
}  # fmt: skip
CTRL = 2
TOUCH_STEPS = 8
#: What every script may use.
HELPERS = """
const seen = {};
const frame = () => new Promise(requestAnimationFrame);
const pause = async () => { await frame(); await frame(); };
const text = (id) => byId(id).textContent;
const picture = () => document.querySelector(".leaflet-network-pane canvas").toDataURL();
const choose = (id, value) => { byId(id).value = value; byId(id).dispatchEvent(new Event("change")); };
const onScreen = (at) => {
  const box = byId("map").getBoundingClientRect(), pixel = map.toPixel(at);
  return [box.left + pixel.x, box.top + pixel.y];
};
const pointAt = (at) => {
  const [clientX, clientY] = onScreen(at);
  byId("map").dispatchEvent(new PointerEvent("pointermove", { clientX, clientY }));
  return text("tip");
};
"""


class Chromium:
    def __init__(self):
        self.profile = tempfile.mkdtemp(prefix="chromium-")
        flags = [*FLAGS, f"--user-data-dir={self.profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        command = ["sh", "-c", WITH_PIPES, "sh", CHROMIUM, *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread = b""
        self.calls = 0
        self.events = []

    def call(self, method, session=None, **params):
        self.calls += 1
        message = {"id": self.calls, "method": method, "params": params}
        if session:
            message["sessionId"] = session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self.receive()).get("id") != self.calls:
            self.events.append(answer)
        assert "error" not in answer, (method, answer["error"])
        return answer["result"]

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE_S)[0], "Chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 2**20)
            assert more, "Chromium has ended"
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        return json.loads(message)

    def close(self):
        self.process.communicate(b'{"id": 0, "method": "Browser.close"}\0', timeout=PATIENCE_S)
        shutil.rmtree(self.profile, ignore_errors=True)


@functools.cache
def chromium():
    """One for all the tests of a process. Each tab has a profile of its own."""
    started = Chromium()
    atexit.register(started.close)
    return started


class Tab:
    def __init__(self, phone):
        self.browser = chromium()
        self.browser.events.clear()
        self.is_phone = phone
        self.context = self.browser.call("Target.createBrowserContext")
        target = self.browser.call("Target.createTarget", url="about:blank", **self.context)
        self.session = self.browser.call("Target.attachToTarget", flatten=True, **target)["sessionId"]
        for domain in ("Network", "Log"):
            self.call(f"{domain}.enable")
        self.call("Emulation.setDeviceMetricsOverride", **(PHONE if phone else DESKTOP))
        self.call("Emulation.setTouchEmulationEnabled", enabled=phone)
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)

    def call(self, method, **params):
        return self.browser.call(method, self.session, **params)

    def events(self, method):
        return [event["params"] for event in self.browser.events if event.get("method") == method]

    def open(self, address):
        self.call("Page.navigate", url=address)
        self.wait_for('location.href !== "about:blank" && document.readyState === "complete"')
        assert self.value("document.body.dataset.ready"), self.errors
        self.run("await pause();")

    def run(self, script):
        """What the script puts into `seen`."""
        expression = f"(async () => {{ {HELPERS} {script}; return JSON.stringify(seen); }})()"
        answer = self.call("Runtime.evaluate", expression=expression, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer["result"].get("description")
        return json.loads(answer["result"]["value"])

    def value(self, expression):
        return self.run(f"seen.value = {expression}").get("value")

    def wait_for(self, condition):
        """A script's expression, or a function."""
        deadline = time.monotonic() + PATIENCE_S
        while not (condition() if callable(condition) else self.value(f"Boolean({condition})")):
            assert time.monotonic() < deadline, f"never true: {condition}"
            time.sleep(0.02)

    @property
    def requests(self):
        """The addresses that were asked for, but for the page's own."""
        self.run("await pause();")
        sent = [event for event in self.events("Network.requestWillBeSent") if event["type"] != "Document"]
        addresses = [event["request"]["url"] for event in sent]
        return [address for address in addresses if not address.startswith(("data:", "blob:"))]

    @property
    def errors(self):
        """Exceptions, and whatever the page's security policy had to stop."""
        self.call(
            "Runtime.enable"
        )  # It replays them. Enabled from the start, it would double the time to load.
        thrown = [event["exceptionDetails"] for event in self.events("Runtime.exceptionThrown")]
        logged = [event["entry"] for event in self.events("Log.entryAdded")]
        return [
            *(details.get("exception", {}).get("description", details["text"]) for details in thrown),
            *(entry["text"] for entry in logged if entry["source"] == "security"),
        ]

    def place_of(self, at):
        """Where a point of the map is on the screen, once the map is in view. `at` is a script's expression."""
        return self.run(f'byId("frame").scrollIntoView(); await pause(); seen.at = onScreen({at})')["at"]

    def centre_of(self, selector, text=""):
        """Of the first such element that has this text, once it is in view."""
        script = f"""
            const all = [...document.querySelectorAll({json.dumps(selector)})];
            const found = all.find((one) => one.textContent.includes({json.dumps(text)}));
            found.scrollIntoView({{ block: "nearest" }});
            await pause();
            const box = found.getClientRects()[0];
            seen.at = [box.left + box.width / 2, box.top + box.height / 2];
        """
        return self.run(script)["at"]

    def click(self, selector, text=""):
        self.click_at(self.centre_of(selector, text))

    def click_at(self, point):
        """On a phone, a tap."""
        x, y = point
        if self.is_phone:
            self.call("Input.dispatchTouchEvent", type="touchStart", touchPoints=[{"x": x, "y": y}])
            self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        else:
            for kind in ("mousePressed", "mouseReleased"):
                self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)
        self.run("await pause();")

    def turn_wheel(self, point, pixels, modifiers=0):
        x, y = point
        self.call(
            "Input.dispatchMouseEvent",
            type="mouseWheel",
            x=x,
            y=y,
            deltaX=0,
            deltaY=pixels,
            modifiers=modifiers,
        )

    def slide(self, *fingers):
        """Each finger is its start and its end."""
        for step in range(TOUCH_STEPS + 1):
            share = step / TOUCH_STEPS
            points = [
                {"id": k, "x": x + share * (to_x - x), "y": y + share * (to_y - y)}
                for k, ((x, y), (to_x, to_y)) in enumerate(fingers)
            ]
            self.call(
                "Input.dispatchTouchEvent", type="touchMove" if step else "touchStart", touchPoints=points
            )
            self.run("await frame();")
        self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.run("await pause();")

    def press(self, *keys):
        for key in keys:
            named = {"key": key, "windowsVirtualKeyCode": KEY_CODES[key]}
            self.call("Input.dispatchKeyEvent", type="keyDown", text="\r" if key == "Enter" else "", **named)
            self.call("Input.dispatchKeyEvent", type="keyUp", **named)
        self.run("await pause();")

    def search(self, query):
        """Types into the search field, in place of what it holds."""
        self.run('byId("search").focus(); byId("search").select();')
        self.call("Input.insertText", text=query)

    def download(self, selector, file):
        """Clicks a control that saves a file of this name."""
        file.unlink(missing_ok=True)
        self.browser.call(
            "Browser.setDownloadBehavior", behavior="allow", downloadPath=str(file.parent), **self.context
        )
        self.click(selector)
        self.wait_for(lambda: file.exists() and file.stat().st_size)
        return file

    def screenshot(self, **options):
        return base64.b64decode(self.call("Page.captureScreenshot", **options)["data"])

    def pdf(self):
        return base64.b64decode(self.call("Page.printToPDF", preferCSSPageSize=True)["data"])


@contextmanager
def opened(page, phone=False):
    """A tab with a file or an address. In the end, no script may have failed, and no text have become a picture."""
    tab = Tab(phone)
    try:
        tab.open(page.resolve().as_uri() if isinstance(page, Path) else page)
        yield tab
        assert (
            tab.value('[...document.querySelectorAll("img:not(.leaflet-tile)")].map((one) => one.outerHTML)')
            == []
        )
        assert tab.errors == []
    finally:
        tab.browser.call("Target.disposeBrowserContext", **tab.context)


def in_browser(page, scratch, script):
    """What the script puts into `seen`. The page must make no request."""
    with opened(page) as tab:
        seen = tab.run(script)
        assert tab.requests == []
        return seen
