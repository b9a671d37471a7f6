import errno

import pytest

from mlpws.runtime.files import written_atomically


def test_a_full_disk_names_the_file_and_leaves_nothing(tmp_path):
    with (
        pytest.raises(OSError, match=r"result\.json") as caught,
        written_atomically(tmp_path / "result.json"),
    ):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(tmp_path / "result.json"))
    assert not list(tmp_path.iterdir())
