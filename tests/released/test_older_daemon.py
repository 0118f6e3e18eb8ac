"""The last release's own code, given what today's writes."""

import os
import subprocess
import sys
from contextlib import closing

from tailraced.admin.submission import submit
from tailraced.transport.sqlite import SqliteLog
from tests.races import experiment
from tests.released.releases import RELEASES, installed

READER = """
import sys
from pathlib import Path
from tailraced.protocol import catalog, journal
from tailraced.transport.base import Topic
from tailraced.transport.sqlite import SqliteLog

def tell(read):
    try:
        print(read().run)
    except Exception as refusal:
        print(refusal)

log = SqliteLog(Path(sys.argv[1]), read_only=True)
for record in log.read(Topic.SAMPLES, 0):
    tell(lambda: journal.decode_record(record.value))
for listing in catalog.read_runs(log):
    tell(listing.experiment)
"""


def test_release_0_3_skips_a_newer_run_and_reads_one_of_its_own_version(tmp_path):
    own = experiment("own", rule_version=3, min_samples=0)
    with closing(SqliteLog(tmp_path)) as log:
        submit(log, [own, experiment("newer")])
    env = os.environ | {"PYTHONPATH": installed(RELEASES["0.3"])}
    said = subprocess.check_output([sys.executable, "-c", READER, tmp_path], env=env, text=True)
    own_entry, newer_entry, own_listing, newer_listing = said.splitlines()
    assert own_entry == own_listing == own.run
    assert newer_entry.startswith("v is 4, and release 0.3.0 reads up to 3")
    assert "upgrade Tailrace" in newer_listing
