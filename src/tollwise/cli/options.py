"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

import tollwise
from tollwise.model.errors import InputError

Scenario = Annotated[Path, typer.Argument(help="The scenario file, in TOML.", show_default=False)]
Prices = Annotated[
    list[str] | None,
    typer.Option("--price", metavar="NAME=VALUE", help="Set a price. Others sit at their min."),
]
From = Annotated[
    Path | None,
    typer.Option(
        "--from", metavar="FOLDER", help="Take the prices of a result. --price overrules."
    ),
]
Points = Annotated[int | None, typer.Option(metavar="N", help="Samples along each price.")]
Skims = Annotated[bool, typer.Option("--skims", help="Write skims.omx in --out.")]
SelectLink = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Find who uses a price's links, or a link."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="Cores to use. Solves take all by default.")
]
Out = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write tables and a report here.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def named(option: str, settings: list[str] | None) -> dict[str, float] | None:
    """The values of an option that is given as `NAME=VALUE`, any number of times."""
    values: dict[str, float] = {}
    form = (
        "INPUT=SIGMA, such as demand=0.2"
        if option == "--vary"
        else "NAME=VALUE, such as bridge=2.5"
    )
    for setting in settings or []:
        name, _, value = (part.strip() for part in setting.rpartition("="))
        try:
            number = float(value if name else "")
        except ValueError:
            raise InputError(f"{option} takes {form}, not {setting!r}.") from None
        if name in values:
            raise InputError(f"{option} gives {name!r} twice. Give it once.")
        values[name] = number
    return values or None


def given_prices(
    problem: "tollwise.Problem", settings: list[str] | None, earlier: Path | None
) -> dict[str, float] | None:
    """Those of `--from`, and then of `--price`."""
    prices = named("--price", settings)
    if earlier is None:
        return prices
    from tollwise.io.export import read_prices

    return read_prices(earlier, problem) | (prices or {})
