"""A cluster that dielast starts turns away whoever lacks its credentials. Only its own ports are tried."""

import re
import socket
import urllib.error
import urllib.request
from base64 import b64encode
from pathlib import Path

import pytest

from dielast.datasets import Cluster
from dielast.datasets.clusters.access import private_folder
from dielast.datasets.clusters.connection import connect
from dielast.simulate import InputError


def test_a_local_cluster_and_its_dashboard_need_credentials(assert_closed_to_strangers, capsys):
    def status_with(password):
        header = {"Authorization": "Basic " + b64encode(f"dielast:{password}".encode()).decode()}
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/health", headers=header if password else {}
        )
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
                return reply.status
        except urllib.error.HTTPError as refusal:
            return refusal.code

    with socket.create_server(("127.0.0.1", 0)) as free:
        wanted = free.getsockname()[1]
    with connect(Cluster(workers=1, dashboard=wanted)) as census:
        port, printed = census.client.cluster.scheduler.http_server.port, capsys.readouterr().err
        assert_closed_to_strangers(census.client, dashboard=port)
        file = Path(re.search(r"password is in (.*)", printed)[1])
        password = file.read_text().strip()
        assert file.stat().st_mode & 0o777 == 0o600 and password not in printed
        assert [status_with(each) for each in (None, "wrong", password)] == [401, 401, 200]
    assert not file.parent.exists()


def test_keys_are_not_kept_where_others_can_read_them(tmp_path, monkeypatch):
    (ignoring_modes := tmp_path / "keys").mkdir()
    ignoring_modes.chmod(0o755)
    monkeypatch.setattr("tempfile.mkdtemp", lambda *_, **__: str(ignoring_modes))
    with pytest.raises(InputError, match="other users could read"), private_folder(tmp_path, "cure"):
        pass
