"""Requests to `linmon serve`."""

import json
import ssl
from collections.abc import Callable
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

CONNECT_SECONDS = 1
ANSWER_SECONDS = 10
LONGEST_ANSWER = 16 << 20


class RefusedError(OSError):
    """The service has answered, and will not do what was asked: the token or the registration is wrong."""

    def __init__(self, status: int, cause: object) -> None:
        super().__init__(f"the service answered {status}: {cause!r}")
        self.status = status
        self._cause = cause

    def __reduce__(self) -> tuple[type["RefusedError"], tuple[int, object]]:
        return type(self), (self.status, self._cause)


class Answer(NamedTuple):
    status: int
    fields: dict[str, Any]

    def refusal(self) -> RefusedError:
        return RefusedError(self.status, self.fields.get("error", "no cause is given"))


class Service:
    """Where the service is, and how to be let in."""

    def __init__(self, url: str, token: str | None, ssl_context: ssl.SSLContext | None) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("the service's URL has to be like http://127.0.0.1:9464")
        if parts.username is not None or parts.query or parts.fragment:
            raise ValueError("the service's URL can have no user, query or fragment")
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("the token has to be printable ASCII")
        is_secure = parts.scheme == "https"
        self._address = (parts.hostname, parts.port or (443 if is_secure else 80))
        self._tls = (ssl_context or ssl.create_default_context()) if is_secure else None
        self._prefix = quote(parts.path.rstrip("/"), safe="/%")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def path(self, name: str) -> str:
        return f"{self._prefix}/v1/objects/{quote(name, safe='')}"

    def connect(self) -> HTTPConnection:
        if self._tls:
            return HTTPSConnection(*self._address, timeout=CONNECT_SECONDS, context=self._tls)
        return HTTPConnection(*self._address, timeout=CONNECT_SECONDS)


class Connection:
    """Stays open between requests, and connects again after a failure. It is for one thread."""

    def __init__(self, service: Service, timeout: float = ANSWER_SECONDS) -> None:
        self._http, self._headers, self._timeout = service.connect(), service.headers, timeout

    def request(self, method: str, target: Callable[[], str], body: bytes | None = None) -> Answer:
        """Raises OSError if no answer comes. `target` may read the clock: it is called once connected."""
        try:
            if self._http.sock is None:
                self._http.connect()
            self._http.sock.settimeout(self._timeout)
            self._http.request(method, target(), body, self._headers)
            with self._http.getresponse() as response:
                status, text = response.status, response.read(LONGEST_ANSWER)
                if not response.isclosed():
                    raise HTTPException("the answer is cut off, or too long")
        except (OSError, HTTPException, ValueError) as error:
            self.close()  # A late answer must not be taken for the answer to the next request.
            raise ConnectionError(f"no answer from the service: {error!r}") from error
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError):
            fields = None
        return Answer(status, fields if isinstance(fields, dict) else {})

    def close(self) -> None:
        self._http.close()
