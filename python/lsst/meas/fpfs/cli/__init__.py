"""The ``fpfs-shear`` command; each subcommand has a module with a ``run`` function."""
