"""daf_butler's own server, on the loopback address."""

import contextlib
import json
import socket
import subprocess
import sys

import pytest
from lsst.daf.butler import Config
from repositories import ENVIRONMENT

TOKEN = {"BUTLER_RUBIN_ACCESS_TOKEN": "unchecked"}
_SERVE = """
import socket, sys, uvicorn
from lsst.daf.butler.remote_butler.server import create_app
listener = socket.socket(fileno=int(sys.argv[1]))
uvicorn.Server(uvicorn.Config(create_app(), log_level="warning")).run([listener])
"""


@contextlib.contextmanager
def serve(root, folder):
    """Serve a repository and its files, and yield the path of a client's config."""
    for module in ("fastapi", "safir", "uvicorn"):
        pytest.importorskip(module)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/api/butler"
        config = Config(root / "butler.yaml")
        config["registry", "db"] = f"sqlite:///{root}/gen3.sqlite3"
        config["datastore", "root"] = f"{address}/configs"
        config["datastore", "name"] = "FileDatastore@<butlerRoot>"
        config.dumpToUri(folder / "server.yaml")
        # In this mode the server gives out the files' addresses as they are, and needs no S3 to sign them.
        settings = {
            "REPOSITORIES": json.dumps(
                {"test": {"config_uri": f"{folder}/server.yaml", "authorized_groups": ["*"]}}
            ),
            "AUTHENTICATION": "cadc",
            "GAFAELFAWR_URL": "DISABLED",
            "STATIC_FILES_PATH": str(root),
        }
        environment = {name: value for name, value in ENVIRONMENT.items() if not name.startswith("SENTRY_")}
        environment |= {f"DAF_BUTLER_SERVER_{name}": value for name, value in settings.items()}
        client = {"url": f"{address}/repo/test", "authentication": "rubin_science_platform"}
        remote = {"cls": "lsst.daf.butler.remote_butler.RemoteButler", "remote_butler": client}
        Config(remote).dumpToUri(folder / "client.yaml")
        command = [sys.executable, "-c", _SERVE, str(listener.fileno())]
        server = subprocess.Popen(command, env=environment, pass_fds=[listener.fileno()])
    try:
        yield str(folder / "client.yaml")
    finally:
        server.terminate()
        server.wait()
