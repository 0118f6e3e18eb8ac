"""The page as one document, with its script and style inside. Served and saved alike."""

import base64
import hashlib
import json
from functools import cache
from importlib.resources import files
from string import Template

from tailraced.report.json_view import Json

# In order of dependence. They are joined, not imported, because a saved file cannot import.
SCRIPTS = (
    *("display.js", "dom.js", "scales.js", "charts.js", "history.js", "tails.js", "map.js"),
    *("arms.js", "outputs.js", "goals.js", "race.js", "monitor.js", "service.js", "main.js"),
)


def document(saved: Json | None = None) -> bytes:
    """The live page, or with `saved`, a report of that experiment that asks for nothing."""
    style = _asset("page.css")
    script = "\n".join(['"use strict";', *map(_asset, SCRIPTS)])
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        f"img-src data:; base-uri 'none'; form-action 'none'"
    )
    if saved is None:
        policy += "; connect-src 'self'"
    # Only "<" can end a script element early, and JSON has it in strings alone.
    data = json.dumps(saved, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    page = Template(_asset("page.html"))
    return page.substitute(policy=policy, style=style, script=script, data=data).encode()


@cache
def _asset(name: str) -> str:
    return (files("tailraced.report.web") / "static" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
