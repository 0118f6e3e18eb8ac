"""A race saved as one HTML file."""

import time
from pathlib import Path

from tailrace.errors import InputError
from tailraced.protocol.snapshot import ExperimentSnapshot
from tailraced.report import json_view
from tailraced.report.web.page import document


def write_report(experiment: ExperimentSnapshot, path: Path | str) -> None:
    """Save the page of `experiment` as a file that needs no server and no network."""
    save(json_view.detail(experiment, history=True), path)


def save(race: json_view.Json, path: Path | str) -> None:
    """Save a race's JSON view, history included, as a report."""
    page = document(race | {"saved_at": time.time()})
    try:
        Path(path).write_bytes(page)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write the report ({error.strerror}); give a file in a writable folder"
        ) from error
