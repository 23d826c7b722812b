"""Every column of every output table, defined once; the manual's page is made from here."""

__all__ = [
    "SCHEMA_VERSION",
    "VERSION_KEY",
    "cell_schema",
    "get_notes",
    "make_table",
    "object_schema",
    "star_schema",
    "with_notes",
]

from .cells import cell_schema
from .fields import SCHEMA_VERSION, VERSION_KEY
from .masks import star_schema
from .objects import object_schema
from .tables import get_notes, make_table, with_notes
