"""A throwaway PostgreSQL and a PgBouncer, on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from django.db import connection

from tests.servers import free_port, require_program, wait_for_port

# Neither program runs as root.
AS_OWNER = {"user": "postgres"} if os.geteuid() == 0 else {}


@contextmanager
def private_folder():
    with tempfile.TemporaryDirectory() as folder:
        if AS_OWNER:
            shutil.chown(folder, "postgres")
        yield Path(folder)


@contextmanager
def throwaway_postgresql():
    """Yield its URL, and a function that stops it dead and starts it again."""
    installed = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")))
    pg_ctl, port = require_program("pg_ctl", *installed), free_port()
    with private_folder() as folder:

        def control(*args):
            command = [pg_ctl, "--silent", "-D", folder / "data", *args]
            subprocess.run(command, cwd=folder, check=True, **AS_OWNER)

        start = ["-l", folder / "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}"]
        control("initdb", "-o", "--auth trust --username stress --no-sync -E UTF8")
        control("start", *start)
        try:
            url = f"postgres://stress@127.0.0.1:{port}/postgres"
            yield url, lambda: control("restart", "-m", "immediate", *start)
        finally:
            control("stop", "-m", "immediate")


@contextmanager
def pgbouncer():
    """Pool the test database in transaction mode, over fewer connections than clients."""
    program, port = require_program("pgbouncer", "/usr/sbin/pgbouncer"), free_port()
    database = connection.settings_dict
    password = f"password={database['PASSWORD']}" if database["PASSWORD"] else ""
    with private_folder() as folder:
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={database['HOST']} port={database['PORT'] or 5432} "
            f"user={database['USER']} {password}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\n"
            "server_round_robin = 1\nignore_startup_parameters = options\n"
        )
        process = subprocess.Popen([program, "-q", "pgbouncer.ini"], cwd=folder, **AS_OWNER)
        try:
            wait_for_port(port, process)
            yield f"postgres://{database['USER']}@127.0.0.1:{port}/{database['NAME']}"
        finally:
            process.kill()
            process.wait()
