"""Keep other users out of a cluster that dielast starts, since whoever reaches its scheduler can run code.

Scheduler, workers and client talk over TLS with a temporary key. dask also gives each of them an HTTP server that
asks for nothing. Those are closed, or ask for a password if they show the dashboard.
"""

import base64
import hmac
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import SchedulerPlugin, Security
from tornado import routing, web

from dielast.simulate.errors import InputError

CERTIFICATE, KEY = "certificate.pem", "key.pem"  # the certificate is its own authority
_USER = "dielast"


def dask_setup(worker: Any) -> None:
    """dask calls this in each worker that preloads this module."""
    worker.http_server.stop()


def worker_preloads() -> list[str]:
    """This module, after those that dask's settings name."""
    return [*dask.config.get("distributed.worker.preload"), __name__]


def security_in(folder: Path) -> Security:
    """The credentials that `write_credentials` puts there."""
    files = {
        f"tls_{role}_{part}": str(folder / name)
        for role in ("client", "scheduler", "worker")
        for part, name in (("cert", CERTIFICATE), ("key", KEY))
    }
    return Security(require_encryption=True, tls_ca_file=str(folder / CERTIFICATE), **files)


def write_credentials(folder: Path) -> None:
    """Make a new key, for workers that can be given only the name of a file."""
    made = Security.temporary().get_tls_config_for_role("worker")
    _write_privately(folder / CERTIFICATE, made["cert"])
    _write_privately(folder / KEY, made["key"])


@contextmanager
def private_folder(parent: Path, cure: str) -> Iterator[Path]:
    """A temporary folder that only this user can enter. If `parent` cannot have one, the error says the `cure`."""
    try:
        temporary = tempfile.TemporaryDirectory(
            prefix=".dielast-keys-", dir=parent, ignore_cleanup_errors=True
        )
    except OSError as error:
        raise InputError(
            f"the cluster's keys cannot be kept in {parent} ({error.strerror}): {cure}"
        ) from None
    with temporary as name:
        if Path(name).stat().st_mode & 0o077:  # some file systems ignore the mode that is asked for
            raise InputError(f"other users could read the cluster's keys in {parent}: {cure}")
        yield Path(name).absolute()


@contextmanager
def http_gate(has_dashboard: bool) -> Iterator[SchedulerPlugin]:
    """A plugin that guards the scheduler's HTTP server."""
    if not has_dashboard:
        yield _Gate(None)
        return
    with private_folder(Path(tempfile.gettempdir()), "set TMPDIR to another folder") as folder:
        gate = _Gate(secrets.token_urlsafe(24))
        _write_privately(folder / "password", f"{gate.password}\n")
        # And not the password itself, since a log may be public.
        print(
            f"The dashboard's user is {_USER}, and its password is in {folder / 'password'}", file=sys.stderr
        )
        yield gate


def _write_privately(path: Path, text: str) -> None:
    path.touch(0o600, exist_ok=False)
    path.write_text(text)


class _Gate(SchedulerPlugin):
    def __init__(self, password: str | None) -> None:
        self.password = password

    async def start(self, scheduler: Any) -> None:
        if self.password is None:
            scheduler.http_server.stop()
        else:
            scheduler.http_server.request_callback = _WithPassword(scheduler.http_application, self.password)


class _WithPassword(routing.Router):
    def __init__(self, application: web.Application, password: str) -> None:
        self._application = application
        self._expected = b"Basic " + base64.b64encode(f"{_USER}:{password}".encode())

    def find_handler(self, request: Any, **options: Any) -> Any:
        if hmac.compare_digest(request.headers.get("Authorization", "").encode(), self._expected):
            return self._application.find_handler(request, **options)
        return self._application.get_handler_delegate(request, _AskForPassword)


class _AskForPassword(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(401)
        self.set_header("WWW-Authenticate", 'Basic realm="dielast"')
        self.finish()
