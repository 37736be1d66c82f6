"""A *stage* is one step of a search method. This module defines it, and runs a list of stages.

`plan` chooses the list, and the package `stages` has the stages themselves.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from tollwise.optimize.driver import PROVED, Search


class Stage(ABC):
    """One step of a search, such as a grid or a local search.

    A stage is a frozen dataclass whose fields are its parameters. It hands its work to
    `search.run` or `search.run_all`, which record every gain, so the next stage finds the best
    prices so far in `search.best`. A limit or Ctrl-C ends it by raising `Spent`, which it must not
    catch. If it can resume part of the way through, it keeps JSON values in `search.notes(...)`.
    """

    def prepare(self, search: Search) -> None:  # noqa: B027 (most stages have nothing to prepare)
        """Start anything that can get ready while the earlier stages run."""

    def preview(self, search: Search) -> None:  # noqa: B027 (few stages have such work)
        """Find a quick first answer, by doing now some work that `run` then need not repeat."""

    @abstractmethod
    def run(self, search: Search) -> bool:
        """Search. Return False if a cap on iterations stopped it while it was still gaining."""


def run_stages(search: Search, stages: Sequence[Stage], preview: bool = False) -> bool:
    """Run the stages in order, and return whether the last one converged.

    The search ends early once its value meets the bound. The checkpoint lists the stages that have
    finished, and a resumed run skips those. Only the last stage can run again: if it had not
    converged, or if the resumed run has a limit of time or solves to use up.

    With `preview`, the last stage, which is the long one, only gives a quick first answer.
    """
    names = [type(stage).__name__ for stage in stages]
    skipped, converged = _count_finished(search, names), True
    if search.settings.keep_going:
        skipped = min(skipped, max(len(stages) - 1, 0))
    for stage in stages[skipped:]:
        stage.prepare(search)
    for count, stage in enumerate(stages[skipped:], skipped + 1):
        if search.within(PROVED):
            return True
        if preview and count == len(stages):
            stage.preview(search)
            return True
        converged = stage.run(search)
        if converged or count < len(stages):
            search.notes("stages")["finished"] = names[:count]
    return converged


def _count_finished(search: Search, names: list[str]) -> int:
    """Return how many stages, at the start of this plan, an earlier run has finished."""
    notes, auto = search.notes("stages"), search.notes("auto")
    if "finished" not in notes:
        # Releases 0.1.0 and 0.2.0 kept no list. They noted only that the whole method had ended,
        # or that it had reached its last stage.
        if notes.get("searched") or (auto.get("settled") and not search.settings.keep_going):
            notes["finished"] = names
        elif "pool" in auto or search.saved.state.get("continuation"):
            notes["finished"] = names[:-1]
    finished = notes.setdefault("finished", [])
    return max(count for count in range(len(names) + 1) if finished[:count] == names[:count])
