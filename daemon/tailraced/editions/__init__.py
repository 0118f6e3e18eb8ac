"""The service's half of each rule version: how its races are stored, checked and described.

The library's half is in `tailrace.editions`. The rest of the service never compares rule versions:
it asks `edition_of(version)`.
"""

from tailraced.editions.released import RELEASED
from tailraced.editions.today import Edition

__all__ = ["Edition", "edition_of"]
_TODAY = Edition()


def edition_of(rule_version: int) -> Edition:
    """A released version's edition, or else today's."""
    return RELEASED.get(rule_version, _TODAY)
