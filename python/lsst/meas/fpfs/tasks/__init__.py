"""The Butler's side: connections, configs and quanta."""

from .zip_seeking import mend_zip_seeking

mend_zip_seeking()
