"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="A TOML file of settings.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="A setting; overrides the file."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Endpoint = Annotated[str, typer.Argument(help="Where the rays are published.")]
ServerKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The publisher's public key, if it has one.")
]
ClientKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Our secret key, from `dualwave keys`.")
]
