"""The command `view`: one page, served to this computer alone.

A page that is opened as a file sends no Referer, and OpenStreetMap gives no tiles without one.
"""

import threading
import webbrowser
from argparse import Namespace
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from ..case import InputError
from ..case.results import PAGE_MARK
from ..case.text import reason
from ..report.bundle import REPORT

LOOPBACK = "127.0.0.1"
#: A request for any other host comes from a site that has pointed its own name at this computer.
_OWN_NAMES = (LOOPBACK, "localhost")


class PageServer(ThreadingHTTPServer):
    """Reads the page for each request, so that a reload shows a new design."""

    def __init__(self, page: Path, port: int = 0) -> None:
        super().__init__((LOOPBACK, port), _PageHandler)
        self.page = page

    @property
    def address(self) -> str:
        return f"http://{LOOPBACK}:{self.server_port}/"


class _PageHandler(BaseHTTPRequestHandler):
    server: PageServer

    def do_GET(self) -> None:
        host = self.headers.get("Host", "").partition(":")[0]
        if host not in _OWN_NAMES:
            self.send_error(HTTPStatus.FORBIDDEN)
        elif self.path.partition("?")[0] != "/":
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            self._send_page()

    def _send_page(self) -> None:
        try:
            page = self.server.page.read_bytes()
        except OSError:
            self.send_error(HTTPStatus.NOT_FOUND, "The page is no longer there")
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(page)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        with suppress(ConnectionError):  # the tab was closed meanwhile
            self.wfile.write(page)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line on the console."""


def _page_of(result: Path) -> Path:
    if not result.exists():
        raise InputError(f"{result}: no such folder or page")
    page = result / REPORT if result.is_dir() else result
    if not page.is_file():
        raise InputError(f"{result}: has no {REPORT}; `pyomo-dhn report` writes that of a result")
    if PAGE_MARK not in page.read_bytes():
        raise InputError(f"{page}: not a page that pyomo-dhn wrote")
    return page


def view(options: Namespace) -> int:
    page = _page_of(options.result)
    try:
        server = PageServer(page, options.port)
    except OSError as error:
        raise InputError(f"port {options.port} cannot be used: {reason(error)}") from None
    with server, suppress(KeyboardInterrupt):
        print(f"{page} is at {server.address} for this computer alone. Ctrl-C ends it.", flush=True)
        if not options.no_browser:
            # Some browsers return only once they are closed.
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        server.serve_forever()
    return 0
