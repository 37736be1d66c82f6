"""The commands, and their options."""

import atexit
import contextlib
import gc
import io
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import tollwise
from tollwise.cli import terminal
from tollwise.files import write_atomically
from tollwise.model.errors import BoundError, InputError
from tollwise.model.wording import number

if TYPE_CHECKING:
    from tollwise.io.results import Result

_EXAMPLE = Path(__file__).parent.parent / "example"

app = typer.Typer(
    help="Find the best tolls on a congested network.",
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Scenario = Annotated[Path, typer.Argument(help="The scenario file, in TOML.", show_default=False)]
Prices = Annotated[
    list[str] | None,
    typer.Option("--price", metavar="NAME=VALUE", help="Set a price. Others sit at their min."),
]
Points = Annotated[int | None, typer.Option(metavar="N", help="Samples along each price.")]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="Cores to use. Solves take all by default.")
]
Out = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write tables and a report here.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def main() -> None:
    """Run the command line."""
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
        print(f"tollwise {tollwise.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before a command."""


@app.command()
def demo(threads: Threads = 1, out: Out = None, as_json: Json = False) -> None:
    """Price the built-in example city, and write its report."""
    with terminal.exit_status():
        if out is None:
            out = Path(
                "tollwise-demo" if os.access(".", os.W_OK) else tempfile.mkdtemp("-tollwise")
            )
        problem = _load(_EXAMPLE / "scenario.toml", out)
        stuck = tollwise.solve(problem, "local", threads=threads)
        solution = tollwise.solve(problem, prove=0.01, threads=threads)
        words = (
            "Twinford, a small city on a river, prices its bridge and its tunnel.\n\n"
            f"{solution.answer()}\n\nLocal ascent from zero prices stops at "
            f"{number(stuck.value)}, "
            f"{1 - stuck.value / solution.value:.0%} short.\nTo edit this example: "
            "tollwise init FOLDER"
        )
        _finish(solution, words, out, as_json)


@app.command()
def init(folder: Annotated[Path, typer.Argument(help="Where to write them.")]) -> None:
    """Write the example's files, to edit."""
    with terminal.exit_status():
        files = sorted(file for file in _EXAMPLE.iterdir() if file.suffix in (".toml", ".csv"))
        for file in files:
            if os.path.lexists(folder / file.name):
                raise InputError(f"{folder / file.name} already exists. Choose a new folder.")
        for file in files:
            write_atomically(folder / file.name, file.read_bytes())
        print(f"Wrote {', '.join(file.name for file in files)} to {folder}.")
        print(f"Next: tollwise solve {folder / 'scenario.toml'} --out {folder / 'results'}")


@app.command()
def check(scenario: Scenario, as_json: Json = False) -> None:
    """Show what was read, in which units, and what looks wrong."""
    with terminal.exit_status():
        problem = tollwise.load(scenario)
        from tollwise.cli.describe import describe_facts, facts
        from tollwise.io.results import envelope

        found = facts(problem)
        terminal.answer(
            as_json, envelope(found, problem.warnings), describe_facts(found), problem.warnings
        )


@app.command()
def assign(
    scenario: Scenario,
    price: Prices = None,
    gap: Annotated[float, typer.Option(metavar="G", help="The relative gap to reach.")] = 1e-10,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the equilibrium at given prices."""
    with terminal.exit_status():
        problem, prices = _load(scenario, out), _named("--price", price)
        from tollwise.cli.describe import describe_flows

        with terminal.gap_progress() as progress:
            flows = tollwise.Assignment(problem, threads, progress=progress).solve(prices, gap)
        _finish(flows, describe_flows(flows), out, as_json)


@app.command()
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
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")
    ] = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the best prices."""
    with terminal.exit_status():
        problem = _load(scenario, out)
        with _keeping_the_answer(out, as_json), terminal.search_progress() as progress:
            solution = tollwise.solve(
                problem,
                method,
                start=_named("--start", start),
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
        _finish(solution, solution.answer(), out, as_json)
    if solution.status in terminal.ENDINGS:
        raise typer.Exit(terminal.ENDINGS[solution.status])


@app.command()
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
    with terminal.exit_status():
        problem, prices = _load(scenario, out), _named("--price", price)
        with terminal.search_progress() as progress:
            result = tollwise.surface(
                problem, names, points=points, prices=prices, threads=threads, progress=progress
            )
        hint = "" if out else "\nAdd --out FOLDER for the pictures and the numbers."
        _finish(result, result.summary() + hint, out, as_json)


def _load(scenario: Path, out: Path | None) -> "tollwise.Problem":
    """Read a scenario, and find out now, not after the work, whether its results can be written."""
    problem = tollwise.load(scenario)
    if out is not None:
        from tollwise.publish import check_folder

        check_folder(problem, out)
    return problem


@contextlib.contextmanager
def _keeping_the_answer(out: Path | None, as_json: bool) -> Iterator[None]:
    """A wrong bound is an error, but the prices that showed it up are still worth having."""
    try:
        yield
    except BoundError as error:
        _finish(error.solution, error.solution.answer(), out, as_json)
        raise


def _named(option: str, settings: list[str] | None) -> dict[str, float] | None:
    prices: dict[str, float] = {}
    for setting in settings or []:
        name, _, value = (part.strip() for part in setting.rpartition("="))
        try:
            number = float(value if name else "")
        except ValueError:
            raise InputError(
                f"{option} takes NAME=VALUE, such as bridge=2.5, not {setting!r}."
            ) from None
        if name in prices:
            raise InputError(f"{option} gives {name!r} twice. Give it once.")
        prices[name] = number
    return prices or None


def _finish(result: "Result", words: str, out: Path | None, as_json: bool) -> None:
    """Print the answer first, so that nothing is lost if the files cannot be written."""
    from tollwise.io.results import to_dict

    terminal.answer(as_json, to_dict(result) if as_json else {}, words, result.warnings)
    if out is not None:
        terminal.tell(f"Report: {tollwise.save(result, out)}")
