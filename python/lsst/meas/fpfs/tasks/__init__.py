"""The Butler's side: connections, configs, and the path from coadds to tables."""
