from unittest.mock import Mock

from dualwave.app.daemon import spool
from dualwave.app.daemon.control import Control


def test_a_spool_that_has_finished_is_not_hung_while_another_closes(monkeypatch):
    monkeypatch.setattr(spool, "_HUNG_S", -1.0)
    archive = spool.Spool("archive", Mock(), Mock(), Control(), deflates=False)
    assert archive.hung
    archive.close()
    assert not archive.hung
