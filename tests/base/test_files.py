"""An output file is replaced whole or not at all, and a hopeless path is refused ahead."""

import os

import pytest

from acopf_lib.base.errors import InputError
from acopf_lib.base.files import check_writable, replacing


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "it is a folder"),
        ("locked", "it is read-only"),
        ("locked/out.npz", "cannot write in"),
        ("pipe", "not a regular file"),
        ("loop", "symbolic links"),
        ("n" * 300, "too long"),
        ("a\0b", "null"),
    ],
    ids=range(7),
)
def test_a_path_that_cannot_be_written_is_refused_ahead(tmp_path, name, cause):
    (tmp_path / "locked").touch(0o444)
    (tmp_path / "loop").symlink_to("loop")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)


def test_a_replaced_file_keeps_its_links_and_permissions(tmp_path):
    (private := tmp_path / "private").touch(0o600)
    (link := tmp_path / "link").symlink_to(private)
    with replacing(link) as draft:
        draft.write_text("new")
    assert (private.read_text(), private.stat().st_mode & 0o777) == ("new", 0o600)
    assert link.is_symlink()
