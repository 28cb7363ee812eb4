import os
import shutil
import socket
import ssl
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest

from dielast.cli.main import main
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import Adaptive, Case, Cycle, Point, Relaxation, Result, Sheet, Table, solve


@pytest.fixture(scope="session")
def solved():
    """Cases with different durations, meshes and statuses, with the results that the solver gave."""
    coarse = Adaptive(tolerance=0.03, samples=7, frames=3)
    pull = Cycle(peak=1.2, trough=1.1, voltage=2.0)
    cases = {
        "point": Case(loading=Cycle(voltage=4.0)),
        "slow": Case(loading=Cycle(rate=0.01, cycles=2), solver=Adaptive(samples=1500)),
        "table": Case(loading=Table.from_arrays([0, 1, 5], [1, 1.5, 1.2], [0, 1, 3])),
        "sheet": Case(specimen=Sheet(cells=(2, 2, 1), prestretch=1.2), loading=pull, solver=coarse),
        "small": Case(
            specimen=Sheet(cells=(2, 1, 1), prestretch=1.0), loading=pull, solver=coarse.replace(frames=2)
        ),
        "unstable": Case(
            specimen=Point(mode="equibiaxial", control="force"),
            loading=Relaxation(peak=1.0, rise=100.0, voltage=60.0),
        ),
    }
    solved = {name: (case, solve(case)) for name, case in cases.items()}
    stopped = Case(loading=Table.from_arrays([0, 2, 3], [1, 2, 3]))
    solved["failed"] = stopped, Result("failed", "error", f"cannot open '{os.getcwd()}/my files/form.so'")
    case, result = solved["table"]
    extra = {"=force on/top": result.force + 1}
    units = {**result.units, **dict.fromkeys(extra, "mN")}
    solved["table"] = case, replace(result, curves={**result.curves, **extra}, units=units)
    assert [result.status for _, result in solved.values()] == [*["ok"] * 5, "unstable", "failed"]
    return solved


@pytest.fixture(scope="session")
def ids(solved):
    return {name: case.id for name, (case, _) in solved.items()}


@pytest.fixture(scope="session")
def original(solved, tmp_path_factory):
    """A store of `solved`, which no test changes."""
    path = tmp_path_factory.mktemp("original") / "mixed.zarr"
    for case, result in solved.values():
        Store.for_writing(path).add(*pack(case, result, versions()))
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "mixed.zarr")


@pytest.fixture(scope="session")
def exports(original, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    paths = {suffix: folder / f"data{suffix}" for suffix in (".zarr", ".zarr.zip", ".nc")}
    for path in paths.values():
        assert main(["export", f"dataset={original}", f"out={path}", "card.licence=CC-BY-4.0"]) == 0
    return paths


@pytest.fixture
def dielast(capsys):
    """Run the program in this process, and return its status and all that it printed."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.fixture(scope="session")
def assert_same_result():
    def check(found, expected):
        assert (found.status, found.reason) == (expected.status, expected.reason)
        assert found.critical_voltage == expected.critical_voltage
        assert found.notes == expected.notes and found.channels == expected.channels
        for name in expected.curves.keys() - {"time"}:
            np.testing.assert_equal(found.peak(name), expected.peak(name))
        assert found.units == expected.units
        assert list(found.curves) == list(expected.curves)
        for name, values in expected.curves.items():
            np.testing.assert_array_equal(found.curves[name], values, strict=True)
        assert (found.fields is None) == (expected.fields is None)
        for name, values in vars(expected.fields).items() if expected.fields else ():
            np.testing.assert_array_equal(getattr(found.fields, name), values)

    return check


@pytest.fixture(scope="session")
def assert_closed_to_strangers():
    """Check that the cluster of `client` works, and that each of its ports but the `dashboard` demands its key."""
    from distributed import Client, Security

    def check(client, dashboard=None):
        assert client.submit(abs, -1).result() == 1
        others = [*client.run(os.getpid).values(), *client.run(os.getpid, nanny=True).values()]
        listening = {
            each.laddr
            for pid in {os.getpid(), *others}
            for each in psutil.Process(pid).net_connections()
            if each.status == "LISTEN"
        }
        assert {each.ip for each in listening} == {"127.0.0.1"}
        ports = {each.port for each in listening} - {dashboard}
        assert len(ports) == 3  # the scheduler's, the worker's and its nanny's
        # These take any server on trust, so it is the server that must refuse.
        keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
        with_another_key = Security.temporary().get_connection_args("client")["ssl_context"]
        with_another_key.verify_mode = ssl.CERT_NONE
        its_own = client.security.get_connection_args("client")["ssl_context"]
        for port in ports:
            assert [is_greeted(port, each) for each in (keyless, with_another_key, its_own)] == [
                False,
                False,
                True,
            ]
        with pytest.raises(OSError):
            Client(client.scheduler.address.replace("tls://", "tcp://"), timeout=0.3, set_as_default=False)

    def is_greeted(port, context):
        with (
            suppress(ssl.SSLError, ConnectionError),
            socket.create_connection(("127.0.0.1", port), 600) as plain,
            context.wrap_socket(plain) as secured,
        ):
            return bool(secured.recv(1))
        return False

    return check


class Started(psutil.Popen):
    """A Python process in a group of its own, with its output in a file."""

    def __init__(self, arguments, log, **options):
        with log.open("w") as file:
            super().__init__(
                [sys.executable, *map(str, arguments)],
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )
        self.log = log

    def until(self, condition):
        """Wait for `condition` while the process runs. The limit only keeps a broken test from hanging."""
        deadline = time.monotonic() + 600
        while not (value := condition()):
            assert self.poll() is None and time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.02)
        return value

    def finish(self):
        return self.wait(600), self.log.read_text()

    def solvers(self):
        found = []
        for child in self.children(recursive=True):
            with suppress(psutil.Error, ProcessLookupError):
                # A child that a solver has just forked still has its command line, but not its own session.
                if "solver_process" in " ".join(child.cmdline()) and os.getsid(child.pid) == child.pid:
                    found.append(child)
        return found


@pytest.fixture
def start(tmp_path_factory):
    """Start `python ARGUMENTS`; whatever is left of it is killed after the test."""
    started = []

    def start(*arguments, **options):
        started.append(Started(arguments, tmp_path_factory.mktemp("log") / "output", **options))
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.Error):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.Error):
                    member.kill()
            process.wait()


@pytest.fixture
def start_dielast(start):
    return lambda *arguments, **options: start("-P", "-m", "dielast.cli.main", *arguments, **options)
