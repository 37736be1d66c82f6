"""What the commands that compute a result have in common.

Each such command makes a `Run` from its options, which reads the scenario. The command then calls
the public API, and hands the result to `Run.finish` to be printed and saved. The modules that write
results are imported only when an option needs them, to keep start-up quick.
"""

import json
import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import tollwise
from tollwise.cli import terminal
from tollwise.core.errors import InputError
from tollwise.core.time_limit import TimeLimit

if TYPE_CHECKING:
    from tollwise.publish.kinds import Result

_SLOW = 20  # After a run of more seconds than this, saving in silence would look like a hang.


@dataclass
class Run:
    """One run of a command, with the scenario read into `problem`.

    The options are checked at once, so that a mistake in one does not waste a long computation.
    `limit` is the time limit of the whole command, which begins to run before the reading.
    """

    scenario: Path
    folder: Path | None  # --out
    as_json: bool  # --json
    skims: bool = False  # --skims
    selections: list[str] | None = None  # --select-link
    earlier: Path | None = None  # --from
    seconds: float | None = None  # --time-limit

    def __post_init__(self) -> None:
        self.limit = TimeLimit.of(self.seconds)
        if self.skims and not self.folder:
            raise InputError("--skims writes skims.omx, and so needs --out FOLDER.")
        if self.earlier and self.folder:
            source = os.path.realpath(self.earlier).removesuffix(f"{os.sep}result.json")
            if os.path.realpath(self.folder) == source:
                raise InputError(
                    "--out would overwrite the result in --from. Choose another folder."
                )
        self.problem = tollwise.load(self.scenario)
        for name in self.selections or []:
            self.problem.links_named(name)
        if self.folder:
            from tollwise.publish.saving import open_folder

            open_folder(self.problem, self.folder, terminal.tell)
        if self.limit.is_set and (self.folder or self.selections):
            from tollwise.publish.duration import saving_seconds

            extras = len(self.selections or []) + self.skims
            saving = partial(saving_seconds, self.problem, extras, self.limit.seconds)
            self.limit = replace(self.limit, saving_seconds=saving)

    def prices(self, settings: list[str] | None) -> dict[str, float] | None:
        """Return the prices in `--from`, overridden by the `settings` given to `--price`."""
        prices = named_values("--price", settings)
        if self.earlier is None:
            return prices
        from tollwise.io.export import read_prices

        return read_prices(self.earlier, self.problem) | (prices or {})

    def finish(self, result: "Result", words: str) -> None:
        """Print a result, and save it if `--out` was given, even if the printing fails.

        `words` is the command's summary of the result. With `--json`, JSON is printed instead.
        """
        if not (self.folder or self.as_json or self.selections):
            terminal.answer(words, result.warnings)
            return
        from tollwise.publish.kinds import publication_of

        publication = publication_of(result, self.selections or [])
        try:
            content = publication.to_dict() if self.as_json else {}
            for name in publication.selections:
                from tollwise.report.sections.select_link import users, users_as_text

                usage = users(publication.flows, name)
                content.setdefault("select_link", {})[name] = usage
                words += f"\n\n{users_as_text(self.problem, name, usage)}"
            terminal.answer(json.dumps(content) if self.as_json else words, result.warnings)
        finally:
            if self.folder:
                from tollwise.publish.saving import publish

                if result.seconds > _SLOW:
                    terminal.tell("Writing the tables and the report...")
                publish(publication, self.folder, self.skims, terminal.tell, self.limit)
                if all(notice.code != "time_limit_exceeded" for notice in result.warnings):
                    for notice in self.limit.overrun_notices("the tables and the report"):
                        terminal.warn(notice)


def named_values(
    option: str, settings: list[str] | None, form: str = "NAME=VALUE, such as bridge=2.5"
) -> dict[str, float] | None:
    """Return the values of a repeated `NAME=VALUE` option by name, or None if it was not given."""
    values: dict[str, float] = {}
    for setting in settings or []:
        name, _, value = (part.strip() for part in setting.rpartition("="))
        if name in values:
            raise InputError(f"{option} gives {name!r} twice. Give it once.")
        try:
            values[name] = float(value if name else "")  # A missing name is an error too.
        except ValueError:
            raise InputError(f"{option} takes {form}, not {setting!r}.") from None
    return values or None
