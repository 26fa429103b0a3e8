"""The explorer's server, which answers only this machine's browser, and only with the token."""

import asyncio
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from tornado import httpserver, netutil, web

from epistrata.base.errors import EpistrataError, notify
from epistrata.base.limits import parse_json

from .session import NameTakenError, Session

LOOPBACK = "127.0.0.1"
MOST_REQUEST_BYTES = 65_536
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    # The address holds the token.
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Guarded(web.RequestHandler):
    """Every address begins with the token, so the page's relative links carry it too."""

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        # Another site can point its own name at loopback, but cannot change the Host header.
        is_here = (
            self.request.host_name in (LOOPBACK, "localhost") and "Host" in self.request.headers
        )
        origin = f"http://{self.request.host}"
        given = self.request.path.removeprefix("/").partition("/")[0]
        has_token = secrets.compare_digest(given.encode(), self.settings["token"].encode())
        if not (is_here and has_token and self.request.headers.get("Origin", origin) == origin):
            raise web.HTTPError(403)

    def write_error(self, status_code: int, **_: Any) -> None:
        is_astray = status_code in (403, 404)
        hint = " Open the whole address that `epistrata explore` printed." * is_astray
        self.finish({"error": f"{self._reason}.{hint}"})


class _Static(_Guarded, web.StaticFileHandler):
    """The page's scripts and styles."""


class _Questions(_Guarded):
    """The page and its questions. One thread answers, since a simulator serves one at a time."""

    def initialize(self, session: Session, thread: Executor) -> None:
        self._session, self._thread = session, thread

    async def get(self, name: str) -> None:
        if name not in ("", "facts"):
            raise web.HTTPError(404)
        await self._reply(self._session.facts if name else self._session.page)

    async def post(self, name: str) -> None:
        session = self._session
        known = {"answer": session.answer, "save": session.save, "download": session.download}
        if name not in known:
            raise web.HTTPError(404)
        await self._reply(lambda: known[name](_table(self.request.body)))

    async def _reply(self, work: Callable[[], Any]) -> None:
        try:
            self.write(await asyncio.wrap_future(self._thread.submit(work)))
        except (EpistrataError, OSError) as error:
            self.set_status(409 if isinstance(error, NameTakenError) else 400)
            self.write({"error": str(error)})


def _table(body: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        return parse_json(body, "The request")
    raise EpistrataError("The request is not a scenario. Send its keys as a JSON object.")


def serve(folder: Path, port: int, evidence: Path | None, *, open_browser: bool) -> None:
    sockets, token = _listen(port), secrets.token_urlsafe(24)
    address = f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/{token}/"

    async def run(session: Session, thread: Executor) -> None:
        routes: Any = [
            (r"/[^/]+/static/(.*)", _Static, {"path": str(Path(__file__).with_name("static"))}),
            (r"/[^/]+/(\w*)", _Questions, {"session": session, "thread": thread}),
        ]
        # The usual log would print the token with every address.
        pages = web.Application(
            routes, token=token, default_handler_class=_Guarded, log_function=lambda _: None
        )
        server = httpserver.HTTPServer(pages, max_body_size=MOST_REQUEST_BYTES)
        server.add_sockets(sockets)
        print(f"Open {address}\nPress Ctrl-C to stop.", flush=True)
        if open_browser:
            # A browser in the terminal would not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        try:
            await asyncio.Event().wait()
        finally:
            server.stop()

    with sockets[0], ThreadPoolExecutor(1) as thread:
        notify(f"Preparing the model of {folder}.")
        session = Session(folder, evidence)
        with suppress(KeyboardInterrupt):
            asyncio.run(run(session, thread))


def _listen(port: int) -> list[socket.socket]:
    if not 0 <= port <= 65_535:
        raise EpistrataError(f"--port must be from 0 to 65535, not {port}.")
    try:
        return netutil.bind_sockets(port, LOOPBACK, socket.AF_INET)
    except OSError as error:
        raise EpistrataError(
            f"Port {port} cannot be used: {error.strerror}. Give another --port, or leave it out."
        ) from error
