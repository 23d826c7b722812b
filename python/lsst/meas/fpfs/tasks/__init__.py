"""The Butler's side: connections, configs and quanta."""
