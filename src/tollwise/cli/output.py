"""Where a command's result goes."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import tollwise
from tollwise.cli import terminal
from tollwise.model.errors import InputError

if TYPE_CHECKING:
    from tollwise.publish.kinds import Result

_SLOW = 20  # seconds: after such a run, the silence of writing would seem a hang


class Output(NamedTuple):
    """The options `--out`, `--json`, `--skims`, `--select-link` and `--from`."""

    folder: Path | None
    as_json: bool
    skims: bool = False
    selections: Sequence[str] = ()
    earlier: Path | None = None

    def load(self, scenario: Path) -> "tollwise.Problem":
        """Read a scenario, and find out before the work whether its result can be given."""
        if self.skims and self.folder is None:
            raise InputError("--skims writes skims.omx, and so needs --out FOLDER.")
        if self.earlier is not None and self.folder is not None:
            source = os.path.realpath(self.earlier).removesuffix(f"{os.sep}result.json")
            if os.path.realpath(self.folder) == source:
                raise InputError(
                    "--out would overwrite the result in --from. Choose another folder."
                )
        problem = tollwise.load(scenario)
        for name in self.selections:
            problem.links_named(name)
        if self.folder is not None:
            from tollwise.publish.saving import open_folder

            open_folder(problem, self.folder, terminal.tell)
        return problem

    def give(self, result: "Result", words: str) -> None:
        """Print a result and save it. A failure of one does not prevent the other."""
        try:
            self._print(result, words)
        finally:
            if self.folder is not None:
                from tollwise.publish.kinds import publication_of
                from tollwise.publish.saving import publish

                if result.seconds > _SLOW:
                    terminal.tell("Writing the tables and the report...")
                publication = publication_of(result, self.selections)
                publish(publication, self.folder, self.skims, terminal.tell)

    def _print(self, result: "Result", words: str) -> None:
        if self.as_json or self.selections:
            from tollwise.publish.kinds import publication_of

            publication = publication_of(result)
            content = publication.to_dict()
            if self.selections:
                from tollwise.report.sections.select_link import users, users_as_text

                found = {name: users(publication.flows, name) for name in self.selections}
                content["select_link"] = found
                for name, its_users in found.items():
                    words += f"\n\n{users_as_text(result.problem, name, its_users)}"
            if self.as_json:
                words = json.dumps(content)
        terminal.answer(words, result.warnings)
