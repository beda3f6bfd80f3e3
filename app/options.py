from dualwave.app.commands.options import AsJson  # noqa  # SHIM
from dualwave.app.commands.options import Config  # noqa  # SHIM
from dualwave.app.commands.options import Overrides  # noqa  # SHIM
