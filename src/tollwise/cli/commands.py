"""The commands of `tollwise`, with their options and their help.

Typer makes a command of each function marked `@_command`. Its docstring is the command's help, and
its parameters are the options. `Run` reads the scenario and prints and saves the result, and
`terminal` shows progress, warnings and errors.
"""

import atexit
import gc
import io
import json
import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import tollwise
from tollwise.cli import terminal
from tollwise.cli.run import Run, named_values
from tollwise.core.errors import BoundError, InputError, suggest
from tollwise.core.files import write_atomically
from tollwise.core.formatting import number

app = typer.Typer(
    help="Find the best tolls on a congested network.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command, whose errors end in a message and an exit status."""
    return app.command()(terminal.exit_status()(function))


def _option(metavar: str, help: str, *flags: str) -> Any:
    """Return an option that takes a value, which the help shows as `metavar`."""
    return typer.Option(*flags, metavar=metavar, help=help)


# These are the arguments and options that several commands share.
Scenario = Annotated[Path, typer.Argument(help="The scenario file, in TOML.", show_default=False)]
Settings = list[str] | None  # An option of this type may be given any number of times.
Prices = Annotated[Settings, _option("NAME=VALUE", "Set a price. The others stay at their min.")]
From = Annotated[
    Path | None,
    _option("FOLDER", "Use the prices of an earlier result. --price overrides them.", "--from"),
]
Points = Annotated[int | None, _option("N", "How many values of each price to try.")]
Seed = Annotated[int, _option("N", "The seed for random numbers.")]
Skims = Annotated[bool, typer.Option("--skims", help="Also write skims.omx in the --out folder.")]
SelectLink = Annotated[Settings, _option("NAME", "Find who uses a price's links, or one link.")]
Scheduler = Annotated[str | None, _option("ADDRESS", "Run on the Dask cluster at this address.")]
Threads = Annotated[int | None, _option("N", "How many cores to use. Solves use all by default.")]
Out = Annotated[Path | None, _option("FOLDER", "Write the tables and a report to this folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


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
    # Our dense matrices are tiny, so more BLAS threads would only wait and waste CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects, so collect garbage seldom, and not at all at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    app(prog_name="tollwise")


def _show_version(asked: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if asked:
        with terminal.exit_status():
            terminal.answer(f"tollwise {tollwise.__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, help="Show the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Declare the options that come before a command."""


def _example_files(study: str | None) -> dict[str, Path]:
    """Return the packaged files of a study, or else of the example, by the names `init` gives.

    The studies share a folder, so a study's tables are those that its scenario names.
    """
    folder = Path(tollwise.__file__).parent / ("example" if study is None else "example/studies")
    scenarios = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if study is not None and study not in scenarios:
        raise InputError(f"there is no study {study!r}. {suggest(study, scenarios)}")
    scenario = scenarios[study or "scenario"]
    text = scenario.read_text("utf-8")
    tables = {path.name: path for path in sorted(folder.glob("*.csv")) if f'"{path.name}"' in text}
    return {"scenario.toml": scenario} | tables


@_command
def demo(threads: Threads = 1, out: Out = None, as_json: Json = False) -> None:
    """Price the built-in example city, and write its report."""
    if out is None:
        out = Path("tollwise-demo" if os.access(".", os.W_OK) else tempfile.mkdtemp("-tollwise"))
    run = Run(_example_files(None)["scenario.toml"], out, as_json)
    local = tollwise.solve(run.problem, "local", threads=threads)
    solution = tollwise.solve(run.problem, prove=0.01, threads=threads)
    words = (
        "Twinford, a small city on a river, prices its bridge and its tunnel.\n\n"
        f"{solution.answer()}\n\nLocal ascent from zero prices stops at "
        f"{run.problem.captions.money(number(local.value))}, "
        f"{1 - local.value / solution.value:.0%} short.\nTo edit this example: tollwise init FOLDER"
    )
    run.finish(solution, words)


@_command
def init(
    folder: Annotated[Path, typer.Argument(help="The folder in which to write the files.")],
    study: Annotated[
        str | None, _option("NAME", "A worked study: express-lanes, area-charge or second-best.")
    ] = None,
) -> None:
    """Write the files of the example, or of a worked study, to edit."""
    files = _example_files(study)
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists. Choose a new folder.")
    for name, source in files.items():
        write_atomically(folder / name, source.read_bytes())
    terminal.answer(
        f"Wrote {', '.join(files)} to {folder}.\n"
        f"Next: tollwise solve {folder / 'scenario.toml'} --out {folder / 'results'}"
    )


@_command
def check(scenario: Scenario, as_json: Json = False) -> None:
    """Show what was read, in which units, and what looks wrong."""
    problem = tollwise.load(scenario)
    from tollwise.cli.describe import describe_facts, facts
    from tollwise.io.export import envelope

    notices = problem.warnings
    words = json.dumps(envelope(facts(problem), notices)) if as_json else describe_facts(problem)
    terminal.answer(words, notices)


@_command
def assign(
    scenario: Scenario,
    price: Prices = None,
    earlier: From = None,
    gap: Annotated[float, _option("G", "The relative gap to reach.")] = 1e-10,
    skims: Skims = False,
    select_link: SelectLink = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the equilibrium at given prices."""
    run = Run(scenario, out, as_json, skims, select_link, earlier)
    prices = run.problem.price_vector(run.prices(price))  # A wrong price fails before compiling.
    from tollwise.cli.describe import describe_flows

    with terminal.status_line(partial(terminal.about_gap, len(run.problem.periods))) as progress:
        flows = tollwise.Assignment(run.problem, threads, progress=progress).solve(prices, gap)
    run.finish(flows, describe_flows(flows))


@_command
def solve(
    scenario: Scenario,
    method: Annotated[
        str, typer.Option(help="Search by auto, continuation, cyclic, cyclic-grid, grid or local.")
    ] = "auto",
    start: Annotated[Settings, _option("NAME=VALUE", "Start the search from this price.")] = None,
    points: Points = None,
    seed: Seed = 0,
    time_limit: Annotated[
        float | None, _option("SECONDS", "End within this time, report and all.")
    ] = None,
    max_solves: Annotated[int | None, _option("N", "Stop after this many equilibria.")] = None,
    prove: Annotated[
        float | None, _option("GAP", "Prove the answer within GAP of the best, such as 0.01.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the search in --out.")] = False,
    skims: Skims = False,
    select_link: SelectLink = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the best prices."""
    run = Run(scenario, out, as_json, skims, select_link, seconds=time_limit)
    try:
        with terminal.status_line(terminal.about_search) as progress:
            solution = tollwise.solve(
                run.problem,
                method,
                start=named_values("--start", start),
                points=points,
                seed=seed,
                time_limit=run.limit,
                max_solves=max_solves,
                prove=prove,
                threads=threads,
                scheduler=scheduler,
                checkpoint=out and out / "checkpoint.json",
                resume=resume,
                progress=progress,
                on_warning=terminal.warn,
            )
    except BoundError as error:  # The prices that showed a bound to be wrong are worth saving.
        run.finish(error.solution, error.solution.answer())
        raise
    run.finish(solution, solution.answer())
    if solution.status in terminal.ENDINGS:
        raise typer.Exit(terminal.ENDINGS[solution.status])


@_command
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
    run = Run(scenario, out, as_json)
    prices = run.prices(price)
    with terminal.status_line(terminal.about_search) as progress:
        result = tollwise.surface(
            run.problem, names, points=points, prices=prices, threads=threads, progress=progress
        )
    hint = "" if out else "\nAdd --out FOLDER for the pictures and the numbers."
    run.finish(result, result.summary() + hint)


@_command
def risk(
    scenario: Scenario,
    vary: Annotated[
        Settings,
        _option(
            "INPUT=SIGMA",
            "Multiply an input by a lognormal factor: demand, value_of_time, capacity or "
            "elasticity; or demand.CLASS and the like. A sigma of 0.2 is about 20% either way.",
        ),
    ] = None,
    price: Prices = None,
    earlier: From = None,
    draws: Annotated[int, _option("N", "How many draws to make. A power of two is best.")] = 256,
    seed: Seed = 0,
    gap: Annotated[
        float | None, _option("G", "Each draw's relative gap: 1e-10, or 1e-8 on a large network.")
    ] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the distribution of revenue at fixed prices, when inputs are uncertain."""
    run = Run(scenario, out, as_json, earlier=earlier)
    with terminal.status_line(terminal.about_draws) as progress:
        result = tollwise.risk(
            run.problem,
            run.prices(price),
            named_values("--vary", vary, "INPUT=SIGMA, such as demand=0.2"),
            draws=draws,
            seed=seed,
            gap=gap,
            threads=threads,
            scheduler=scheduler,
            progress=progress,
        )
    run.finish(result, result.answer())
