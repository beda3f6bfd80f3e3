"""The `dualwave` command. Exit status: 0 done, 2 bad usage or unusable input, 1 anything else."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from dualwave.app import logs
from dualwave.app.commands import (
    bench,
    calibrate,
    demo,
    fit,
    inspect,
    keys,
    plan,
    plot,
    radiometer,
    replay,
    run,
    scope,
    simulate,
    watch,
)

log = logging.getLogger(__name__)

app = typer.Typer(
    help="Attenuation and liquid water content from two radars on one beam.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    simulate.simulate,
    run.run,
    replay.replay,
    watch.watch,
    scope.scope,
    plot.plot,
    inspect.inspect,
    calibrate.calibrate,
    plan.plan,
    fit.fit,
    radiometer.radiometer,
    keys.keys,
    bench.bench,
):
    # Or else the list of commands cuts each summary short.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("dualwave", version("dualwave"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    logs.start()


def _tune_interpreter() -> None:
    gc.set_threshold(400_000)  # more objects than the imports make, which are never garbage
    atexit.register(gc.freeze)  # nor worth searching at the end
    sys.setswitchinterval(5e-4)  # a thread that leaves a kernel waits this long for its turn
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small; its threads spin
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every package


def main() -> None:
    _tune_interpreter()
    logs.start()
    try:
        status = app(args=sys.argv[1:] or ["--help"], prog_name="dualwave", standalone_mode=False)
        sys.exit(status or 0)
    except typer.Abort:
        sys.exit(130)
    except typer.TyperException as error:
        cause = " ".join(error.format_message().split()).rstrip(".")
        log.error("%s%s", cause, "" if cause.endswith("?") else "; see --help")
        sys.exit(2)
    except OSError as error:
        log.error("%s", error)
        sys.exit(1)
    except ValueError as error:
        from dualwave.processor.errors import InputError

        if not isinstance(error, InputError):
            raise
        log.error("%s", error)
        sys.exit(2)
