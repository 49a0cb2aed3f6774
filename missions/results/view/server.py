"""viser's server, on loopback and behind a guard.

viser answers anyone and has no hook for a check, so its call to `serve` is wrapped as it starts.
"""

import io
import re
import secrets
from collections.abc import Awaitable, Callable
from contextlib import redirect_stdout
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from unittest.mock import patch

import viser
from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from flight.errors import Refusal
from missions.results.view.controls import Controls

# Any port, so that an SSH tunnel may end on another.
OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
# The page may reach nothing but this server, and no other page may frame it.
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' blob:; worker-src blob:; "
    "style-src 'unsafe-inline'; img-src data: blob:; font-src data:; "
    "connect-src ws://{host} data: blob:; frame-ancestors 'none'; base-uri 'none'; "
    "form-action 'none'"
)

Handler = Callable[[ServerConnection], Awaitable[None]]


class Server(viser.ViserServer):
    """Without `controls` the page has no Land and Stop."""

    def __init__(self, controls: Controls | None = None) -> None:
        self._controls, self._secret = controls, secrets.token_urlsafe(12)
        self._guarded = False
        with patch("websockets.asyncio.server.serve", self._serve), redirect_stdout(io.StringIO()):
            super().__init__("127.0.0.1", 0, label="Volary", verbose=False)
        if not self._guarded:
            self.stop()
            raise Refusal(
                f"viser {viser.__version__} cannot be guarded; run: pip install '.[view]'"
            )
        self.url = f"http://127.0.0.1:{self.get_port()}/{self._secret}/"
        self.gui.configure_theme(show_logo=False, show_share_button=False, control_width="large")

    def request_share_url(self, verbose: bool = True) -> None:
        """viser would open a tunnel from the internet, for any client that asks."""

    def stop(self) -> None:
        with redirect_stdout(io.StringIO()):
            super().stop()

    def _serve(self, scene: Handler, *address: Any, process_request: Any, **options: Any) -> serve:
        async def route(connection: ServerConnection) -> None:
            assert connection.request
            if not connection.request.path.endswith("/controls"):
                await scene(connection)
            elif self._controls:
                await self._controls.serve(connection)

        def guard(connection: ServerConnection, request: Request) -> Response | None:
            if not self._admits(request):
                return connection.respond(
                    HTTPStatus.FORBIDDEN, "Open the address that was printed."
                )
            if "Upgrade" in request.headers:
                return None
            page = process_request(connection, Request("/", Headers())).body
            return self._page(page, request.headers["Host"])

        self._guarded = True
        return serve(route, *address, process_request=guard, **options)

    def _admits(self, request: Request) -> bool:
        """The host stops DNS rebinding, the origin other pages, and the secret other users."""
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        if len(hosts) != 1 or not OWN_HOST.fullmatch(hosts[0]):
            return False
        if (origins or "Upgrade" in request.headers) and origins != [f"http://{hosts[0]}"]:
            return False
        offered = request.path.partition("?")[0].removeprefix("/").partition("/")[0]
        return secrets.compare_digest(offered.encode(errors="replace"), self._secret.encode())

    def _page(self, page: bytes, host: str) -> Response:
        page = page.replace(b"<title>Viser</title>", b"<title>Volary</title>", 1)
        if self._controls:
            before, end, after = page.rpartition(b"</body>")
            bar = (files("missions.results.view") / "controls.html").read_bytes()
            page = before + bar + end + after
        headers = {
            "Content-Type": "text/html; charset=utf-8",
            "Content-Length": str(len(page)),
            "Content-Security-Policy": POLICY.format(host=host),
            "Cross-Origin-Opener-Policy": "same-origin",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
        }
        return Response(HTTPStatus.OK, "OK", Headers(headers), page)
