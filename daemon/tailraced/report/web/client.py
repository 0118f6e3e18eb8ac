"""Reading a running daemon's JSON."""

import json
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

from tailrace.errors import InputError
from tailraced.errors import ServiceError
from tailraced.report.json_view import Json

TIMEOUT_SECONDS = 10
_LISTED_NAMES = 10


class Daemon:
    """The listener of `serve`, `run` or `demo`, at a URL or at HOST:PORT."""

    def __init__(self, address: str) -> None:
        self.url = (address if "://" in address else f"http://{address}").rstrip("/")
        try:
            parts = urlsplit(self.url)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if "@" in address:
            raise InputError("--url holds a user name or password, which is not supported")
        if not sound or parts.query or parts.fragment:
            raise InputError(f"--url is {address!r}; give an address such as http://127.0.0.1:9464")
        # A proxy named in the environment cannot reach this machine's loopback.
        local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        self._opener = build_opener(ProxyHandler({} if local else None))

    def overview(self) -> Json:
        """The service and its experiments, as `json_view.overview` gives them."""
        return self._get("experiments", holding="experiments")

    def detail(self, name: str, *, history: bool = False) -> Json:
        """One experiment, as `json_view.detail` gives it."""
        query = urlencode({"name": name, "history": str(history).lower()})
        race = self._get(f"experiment?{query}", holding="arms")
        if "ranking" not in race:
            raise InputError(
                f"{self.url} runs an older release of Tailrace, whose answers this one cannot "
                "draw; upgrade the daemon, or open that address in a browser"
            )
        return race

    def find(self, name: str | None) -> str:
        """`name` if the daemon holds it; without a name, that of its only experiment."""
        names: list[str] = [race["experiment"] for race in self.overview()["experiments"]]
        matches = names if name is None else [each for each in names if each == name]
        if len(matches) == 1:
            return matches[0]
        if not names:
            raise InputError(f"{self.url} holds no experiment; `tailrace submit` starts one")
        cause = "holds several experiments" if name is None else f"holds no experiment {name!r}"
        more = ", ..." * (len(names) > _LISTED_NAMES)
        listed = ", ".join(map(repr, names[:_LISTED_NAMES]))
        raise InputError(f"{self.url} {cause}; name one of {listed}{more}")

    def _get(self, route: str, holding: str) -> Json:
        url = f"{self.url}/api/{route}"
        cure = "give --url the address that the daemon listens on"
        try:
            with self._opener.open(url, timeout=TIMEOUT_SECONDS) as reply:
                body = reply.read()
        except HTTPError as error:
            error.close()
            raise ServiceError(f"{url} answers {error.code} {error.reason}; {cure}") from error
        except (OSError, HTTPException, UnicodeError) as error:
            cause = getattr(error, "reason", error)
            raise ServiceError(f"{self.url} does not answer ({cause}); {cure}") from error
        try:
            answer = json.loads(body)
        except ValueError:
            answer = None
        if not isinstance(answer, dict) or holding not in answer:
            raise ServiceError(f"{self.url} is not a Tailrace daemon; {cure}")
        return answer
