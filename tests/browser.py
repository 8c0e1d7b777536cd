"""Runs a script on a page in headless Chromium, which can resolve no host."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --virtual-time-budget=5000 --window-size=1200,900 --dump-dom"
)
# Before the page's own scripts. Pictures that it asks for are noted, and not fetched.
WATCH = """<script>
const asked = [], errors = [];
window.Image = class { set src(url) { asked.push(url); } };
addEventListener("securitypolicyviolation", (event) => asked.push(event.blockedURI));
addEventListener("error", (event) => errors.push(event.message));
</script></head>"""
PROBE = """<script>
(async () => {
  const seen = {}, pause = () => new Promise((done) => setTimeout(done, 100)), text = (id) => byId(id).textContent;
  const requests = () => [...asked, ...performance.getEntriesByType("resource").map((entry) => entry.name)];
  const picture = () => document.querySelector("canvas").toDataURL();
  const choose = (id, value) => { byId(id).value = value; byId(id).dispatchEvent(new Event("change")); };
  const pointAt = (at) => {
    const box = map.canvas.getBoundingClientRect(), [x, y] = map.toScreen(...at);
    map.canvas.dispatchEvent(new PointerEvent("pointermove", { clientX: box.left + x, clientY: box.top + y }));
    return text("tip");
  };
  try { await pause(); %s } catch (error) { errors.push(String(error)); }
  seen.faults = [...errors, ...[...document.images].map((image) => image.outerHTML), ...(document.body.dataset.ready ? [] : ["not ready"])];
  document.body.textContent = "SEEN " + JSON.stringify(seen);
})();
</script></body>"""  # noqa: E501


def in_browser(page, scratch, script):
    """What the script puts into `seen`."""
    html = page.read_text("utf-8").replace("</head>", WATCH, 1)
    (probed := scratch / "probed.html").write_text(html[: html.rindex("</body>")] + PROBE % script, "utf-8")
    flags = [
        *FLAGS.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={scratch / 'profile'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.run(
        [CHROMIUM, *flags, probed.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    seen = json.loads(unescape(re.search(r"<body[^>]*>SEEN (\{.*\})", dom)[1]))
    assert seen.pop("faults") == []
    return seen
