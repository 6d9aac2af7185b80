"""The server: on loopback only, and closed to whoever lacks the printed address."""

import logging
import mimetypes
import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from flask import Flask, Response, abort, current_app, request
from jinja2 import StrictUndefined
from markupsafe import Markup
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, make_server

from bayesmethane.app.analysis import Analyses
from bayesmethane.app.commands import SHELLS
from bayesmethane.app.fields import COLUMNS, FIELDS, KINDS, MODELS
from bayesmethane.app.routes import routes
from bayesmethane.app.uploads import LIMIT_BYTES, private_folder
from bayesmethane.errors import refusal
from bayesmethane.messages import Message
from bayesmethane.recordings.limits import FILE_MB

LOOPBACK = "127.0.0.1"
_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; object-src 'none'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",  # or the browser would keep health data on its disk
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving(port: int, out: Path) -> Iterator[tuple[BaseWSGIServer, str]]:
    """A listening server and its address. Leaving ends every fit, and removes every upload."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # its log would name the files
    token = secrets.token_urlsafe(24)
    with (
        _listening(port) as listener,
        private_folder() as folder,
        Analyses(folder, out) as analyses,
    ):
        port = listener.getsockname()[1]
        app = make_app(analyses, token, port)
        with make_server(LOOPBACK, port, app, threaded=True, fd=listener.fileno()) as server:
            yield server, f"http://{LOOPBACK}:{port}/?token={token}"


def make_app(analyses: Analyses, token: str, port: int) -> Flask:
    for ending, kind in _TYPES.items():  # the registry of Windows may call any of them plain text
        mimetypes.add_type(kind, ending)
    app = Flask(__package__)
    app.config["MAX_CONTENT_LENGTH"] = LIMIT_BYTES
    app.jinja_options = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.globals |= {
        "FIELDS": FIELDS,
        "KINDS": KINDS,
        "MODELS": MODELS,
        "COLUMNS": COLUMNS,
        "SHELLS": SHELLS,
        "guarded": _guarded,
    }
    app.extensions["analyses"] = analyses
    app.register_blueprint(routes)
    # Another site can point its own name at this machine, but its requests then carry that name.
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}

    @app.before_request
    def guard() -> None:
        host = request.headers.get("Host")
        if host not in hosts or request.headers.get("Origin") not in (None, f"http://{host}"):
            abort(403, Message("app_foreign_request"))
        if not secrets.compare_digest(request.args.get("token", "").encode(), token.encode()):
            abort(403, Message("app_token_wrong"))
        if (request.content_length or 0) > LIMIT_BYTES:
            abort(413)

    @app.url_defaults
    def with_token(endpoint: str, values: dict[str, str]) -> None:
        values["token"] = token  # not in a cookie, which would go to every port of this machine

    @app.after_request
    def with_headers(response: Response) -> Response:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        response.headers["Cache-Control"] = _HEADERS["Cache-Control"]
        return response

    @app.errorhandler(HTTPException)
    def as_text(error: HTTPException) -> Response:
        ours = {413: Message("app_too_large", limit=FILE_MB), 500: Message("app_failed")}
        text = ours.get(error.code or 0, error.description)
        return Response(text, error.code, mimetype="text/plain")

    return app


def _guarded(caller: Callable[[], str]) -> str:
    """A part of a template. A fault in it leaves the rest of the page to be used."""
    try:
        return caller()
    except Exception:
        current_app.logger.exception("A part of the page could not be drawn.")
        return Markup('<p class="error fault">{}</p>').format(Message("app_failed"))


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError):
        raise refusal("port_unusable", port=port) from None
