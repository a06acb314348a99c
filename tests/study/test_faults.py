import errno
import itertools
import os
from pathlib import Path

import numpy as np
import pytest

from bagsim import retry
from bagsim.errors import BagsimError
from bagsim.study.running.prepare import locked_store
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import Store, files
from bagsim.study.summary.stored import has_summary, write_summary


@pytest.fixture
def failing(monkeypatch, tmp_path):
    """Make those uses of the test's folder fail whose numbers `when` picks."""

    def start(number, when):
        uses = itertools.count()

        def wrapped(real):
            def use(path, *arguments, **options):
                if path.is_relative_to(tmp_path) and when(next(uses)):
                    raise OSError(number, os.strerror(number), str(path))
                return real(path, *arguments, **options)

            return use

        for name in ("open", "mkdir", "replace", "rename", "iterdir"):
            monkeypatch.setattr(Path, name, wrapped(getattr(Path, name)))

    return start


def test_a_file_system_that_stumbles_is_waited_out(
    small, contents, expected, failing, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(retry.time, "sleep", lambda seconds: None)
    failing(errno.ESTALE, lambda use: use % 7 == 0)
    with locked_store(small(), tmp_path) as store:
        for tile in store.pending():
            compute_tile(store, tile)
        write_summary(store)
        assert has_summary(store)
    np.testing.assert_equal(contents(tmp_path), expected)
    assert "The file system failed ([Errno 116] Stale file handle" in caplog.text


def test_one_that_stays_down_is_named_and_not_taken_for_a_bad_store(failing, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "RETRY_SECONDS", 0.2)
    failing(errno.EIO, lambda use: True)
    with pytest.raises(BagsimError, match=r"has failed for .*Input/output error.*run again"):
        Store.open(tmp_path)


def test_a_used_up_quota_is_not_waited_for(small, failing, tmp_path):
    failing(errno.EDQUOT, lambda use: use > 3)
    with pytest.raises(BagsimError, match="quota"), locked_store(small(), tmp_path):
        pass
