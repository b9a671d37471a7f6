import functools
import http.server
import threading

import pytest

from mlpws.core.errors import MlpwsError
from mlpws.data.retina.download import blob_id, download

# `git hash-object` of these bytes.
CONTENT, ID = b"hello world\n", "3b18e512dba79e4c8300dd08aeb37f8e728b8dad"


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "good").write_bytes(CONTENT)
    (tmp_path / "short").write_bytes(CONTENT[:5])
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_file_is_fetched_once(site, tmp_path):
    assert blob_id(CONTENT) == ID
    for name in ("good", "absent"):
        download(f"{site}/{name}", tmp_path / "data" / "bar", ID)
        assert (tmp_path / "data" / "bar").read_bytes() == CONTENT


@pytest.mark.parametrize(("name", "cause"), [("short", "not the pinned recording"), ("absent", "404")])
def test_a_bad_download_leaves_nothing(site, tmp_path, name, cause):
    with pytest.raises(MlpwsError, match=cause):
        download(f"{site}/{name}", tmp_path / "data" / "bar", ID)
    assert not (tmp_path / "data").exists()


def test_another_file_in_its_place_is_not_overwritten(site, tmp_path):
    with pytest.raises(MlpwsError, match="move it away"):
        download(f"{site}/good", tmp_path / "short", ID)
    assert (tmp_path / "short").read_bytes() == CONTENT[:5]
