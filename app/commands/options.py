"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="A TOML file of settings.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="SECTION.KEY=VALUE", help="Override one setting; may be repeated."
    ),
]
LongInput = Annotated[
    str, typer.Argument(help="A file, folder or quoted glob with the long band, or with both.")
]
ShortInput = Annotated[
    str | None, typer.Argument(help="A file, folder or quoted glob with the short band.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Endpoint = Annotated[str, typer.Argument(help="The ZeroMQ address that publishes the rays.")]
ServerKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The publisher's public key, if it has one.")
]
ClientKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your secret key, from `dualwave keys`.")
]
