from dualwave.app.daemon.threads import Control  # noqa  # SHIM
