"""Every column of every output table, defined once; the manual's page is made from here."""

__all__ = [
    "SCHEMA_VERSION",
    "VERSION_KEY",
    "cell_schema",
    "footprint_schema",
    "get_notes",
    "make_table",
    "mask_schema",
    "object_schema",
    "psf_star_schema",
    "star_schema",
    "with_notes",
]

from .cells import cell_schema
from .fields import SCHEMA_VERSION, VERSION_KEY
from .footprint import footprint_schema
from .masks import mask_schema, star_schema
from .objects import object_schema
from .psf_stars import psf_star_schema
from .tables import get_notes, make_table, with_notes
