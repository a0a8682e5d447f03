"""Three-way merges of text, JSON and sets. Nothing here knows of forms or models."""

from locking.forms.threeway.changes import UNKNOWN
from locking.forms.threeway.results import Clash, Merged, Side
from locking.forms.threeway.text import merge_text
from locking.forms.threeway.values import merge_json, merge_sets
from locking.forms.threeway.words import differences

__all__ = [
    "UNKNOWN",
    "Clash",
    "Merged",
    "Side",
    "differences",
    "merge_json",
    "merge_sets",
    "merge_text",
]
