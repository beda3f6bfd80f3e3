"""`dualwave run`."""

from dualwave.app.options import Config, Overrides


def run(config: Config = None, overrides: Overrides = None) -> None:
    """Run the daemon: take pulses from long.source and short.source, and publish rays."""
    from dualwave.app.daemon import serve
    from dualwave.drivers.settings_file import load_settings

    serve(load_settings(config, overrides))
