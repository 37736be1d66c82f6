"""The commands."""

import atexit
import gc
import io
import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import tollwise
from tollwise.cli import examples, terminal
from tollwise.cli.options import (
    From,
    Json,
    Out,
    Points,
    Prices,
    Scenario,
    Scheduler,
    SelectLink,
    Skims,
    Threads,
    given_prices,
    named,
)
from tollwise.cli.output import Output
from tollwise.files import write_atomically
from tollwise.model.errors import BoundError, InputError
from tollwise.model.wording import number

app = typer.Typer(
    help="Find the best tolls on a congested network.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def main() -> None:
    """Run the command line."""
    # A closed standard stream would lend its descriptor, 0 to 2, to the next file that is opened,
    # and whatever a compiled library prints would then land in that file.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Our matrices are tiny, so its threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports make many lasting objects, and collecting them is futile
    atexit.register(gc.freeze)
    app(prog_name="tollwise")


def _show_version(asked: bool) -> None:
    if asked:
        with terminal.exit_status():
            terminal.answer(f"tollwise {tollwise.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before a command."""


@app.command()
@terminal.exit_status()
def demo(threads: Threads = 1, out: Out = None, as_json: Json = False) -> None:
    """Price the built-in example city, and write its report."""
    if out is None:
        out = Path("tollwise-demo" if os.access(".", os.W_OK) else tempfile.mkdtemp("-tollwise"))
    output = Output(out, as_json)
    problem = output.load(examples.files(None)["scenario.toml"])
    stuck = tollwise.solve(problem, "local", threads=threads)
    solution = tollwise.solve(problem, prove=0.01, threads=threads)
    words = (
        "Twinford, a small city on a river, prices its bridge and its tunnel.\n\n"
        f"{solution.answer()}\n\nLocal ascent from zero prices stops at "
        f"{problem.captions.money(number(stuck.value))}, "
        f"{1 - stuck.value / solution.value:.0%} short.\nTo edit this example: "
        "tollwise init FOLDER"
    )
    output.give(solution, words)


@app.command()
@terminal.exit_status()
def init(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")],
    study: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A worked study: express-lanes, area-charge or second-best."
        ),
    ] = None,
) -> None:
    """Write the files of the example, or of a worked study, to edit."""
    files = examples.files(study)
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists. Choose a new folder.")
    for name, source in files.items():
        write_atomically(folder / name, source.read_bytes())
    terminal.answer(
        f"Wrote {', '.join(files)} to {folder}.\n"
        f"Next: tollwise solve {folder / 'scenario.toml'} --out {folder / 'results'}"
    )


@app.command()
@terminal.exit_status()
def check(scenario: Scenario, as_json: Json = False) -> None:
    """Show what was read, in which units, and what looks wrong."""
    problem = tollwise.load(scenario)
    from tollwise.cli.describe import describe_facts, facts
    from tollwise.io.export import envelope

    found = facts(problem)
    words = json.dumps(envelope(found, problem.warnings)) if as_json else describe_facts(found)
    terminal.answer(words, problem.warnings)


@app.command()
@terminal.exit_status()
def assign(
    scenario: Scenario,
    price: Prices = None,
    earlier: From = None,
    gap: Annotated[float, typer.Option(metavar="G", help="The relative gap to reach.")] = 1e-10,
    skims: Skims = False,
    select_link: SelectLink = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the equilibrium at given prices."""
    output = Output(out, as_json, skims, select_link or [], earlier)
    problem = output.load(scenario)
    prices = problem.price_vector(given_prices(problem, price, earlier))  # before compiling
    from tollwise.cli.describe import describe_flows

    with terminal.status_line(partial(terminal.about_gap, len(problem.periods))) as progress:
        flows = tollwise.Assignment(problem, threads, progress=progress).solve(prices, gap)
    output.give(flows, describe_flows(flows))


@app.command()
@terminal.exit_status()
def solve(
    scenario: Scenario,
    method: Annotated[
        str, typer.Option(help="auto, continuation, cyclic, cyclic-grid, grid or local.")
    ] = "auto",
    start: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Start a price here.")
    ] = None,
    points: Points = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For auto's random moves.")] = 0,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Search this long.")
    ] = None,
    max_solves: Annotated[
        int | None, typer.Option(metavar="N", help="Search this many equilibria.")
    ] = None,
    prove: Annotated[
        float | None, typer.Option(metavar="GAP", help="Prove the answer within GAP, such as 0.01.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the checkpoint in --out.")
    ] = False,
    skims: Skims = False,
    select_link: SelectLink = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the best prices."""
    output = Output(out, as_json, skims, select_link or [])
    problem = output.load(scenario)
    try:
        with terminal.status_line(terminal.about_search) as progress:
            solution = tollwise.solve(
                problem,
                method,
                start=named("--start", start),
                points=points,
                seed=seed,
                time_limit=time_limit,
                max_solves=max_solves,
                prove=prove,
                threads=threads,
                scheduler=scheduler,
                checkpoint=out and out / "checkpoint.json",
                resume=resume,
                progress=progress,
                on_warning=terminal.warn,
            )
    except BoundError as error:  # the prices that showed a bound to be wrong are worth keeping
        output.give(error.solution, error.solution.answer())
        raise
    output.give(solution, solution.answer())
    if solution.status in terminal.ENDINGS:
        raise typer.Exit(terminal.ENDINGS[solution.status])


@app.command()
@terminal.exit_status()
def surface(
    scenario: Scenario,
    names: Annotated[list[str], typer.Argument(metavar="NAME [NAME]", help="The prices to vary.")],
    points: Points = None,
    price: Prices = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Map the objective over one or two prices."""
    output = Output(out, as_json)
    problem, prices = output.load(scenario), named("--price", price)
    with terminal.status_line(terminal.about_search) as progress:
        result = tollwise.surface(
            problem, names, points=points, prices=prices, threads=threads, progress=progress
        )
    hint = "" if out else "\nAdd --out FOLDER for the pictures and the numbers."
    output.give(result, result.summary() + hint)


@app.command()
@terminal.exit_status()
def risk(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INPUT=SIGMA",
            help="Multiply an input by a lognormal factor: demand, value_of_time, capacity or "
            "elasticity; or demand.CLASS and the like. A sigma of 0.2 is about 20% either way.",
        ),
    ] = None,
    price: Prices = None,
    earlier: From = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Best as a power of two.")] = 256,
    seed: Annotated[int, typer.Option(metavar="N", help="For the draws.")] = 0,
    gap: Annotated[
        float | None,
        typer.Option(metavar="G", help="Of each draw: 1e-10, or 1e-8 on a large network."),
    ] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the spread of revenue at fixed prices, when inputs are uncertain."""
    output = Output(out, as_json, earlier=earlier)
    problem = output.load(scenario)
    prices, sigmas = given_prices(problem, price, earlier), named("--vary", vary)
    with terminal.status_line(terminal.about_draws) as progress:
        result = tollwise.risk(
            problem,
            prices,
            sigmas,
            draws=draws,
            seed=seed,
            gap=gap,
            threads=threads,
            scheduler=scheduler,
            progress=progress,
        )
    output.give(result, result.answer())
