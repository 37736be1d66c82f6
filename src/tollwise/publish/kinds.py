"""What each kind of result publishes: its JSON, its tables and the sections of its report.

A result is what `assign`, `solve`, `surface` or `risk` returns. `saving` and the command line wrap
it with `publication_of`, and then treat every kind alike.

To add a kind of result, register a `Publication` for it here, add its type to `Result`, and add its
files to `DATA_FILES`. The report's modules are imported late, so that `--json` does not load them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np

from tollwise.core.errors import InputError
from tollwise.core.tables import rows_of
from tollwise.io.export import csv_file, csv_of_columns, envelope, geojson_file
from tollwise.optimize.checkpoint import Record
from tollwise.optimize.closing import as_point
from tollwise.optimize.solution import Solution, history_table
from tollwise.results.flows import Flows
from tollwise.results.text_tables import tightest
from tollwise.studies.landscape import Landscape
from tollwise.studies.risk.result import Risk, percentiles_of
from tollwise.studies.surface import Surface

if TYPE_CHECKING:
    from tollwise.report.page import Figures

Result: TypeAlias = Flows | Solution | Surface | Risk
AnyResult = TypeVar("AnyResult", bound=Result)
WithFlows = TypeVar("WithFlows", Flows, Solution)  # These results have a single equilibrium.

# These tables come from an equilibrium. Those of periods and targets apply only if it has any.
_BREAKDOWNS = ("by_class", "by_value_of_time", "by_zone", "by_price", "by_period")
_FLOW_TABLES = ("links", "pairs", *_BREAKDOWNS, "targets")
# These are a search's history, a surface's grid, and a risk analysis's draws and ranked inputs.
_OTHER_TABLES = ("history", "surface", "draws", "drivers")
# These are all the files that `data_files` can return, for any kind of result.
DATA_FILES = (*(f"{name}.csv" for name in _FLOW_TABLES + _OTHER_TABLES), "links.geojson")


class Publication(ABC, Generic[AnyResult]):
    """One result, as it is written out. `selections` are the names given to `--select-link`."""

    def __init__(self, result: AnyResult, selections: Sequence[str] = ()) -> None:
        self.result, self.problem = result, result.problem
        self.selections = list(dict.fromkeys(selections))

    @property
    def flows(self) -> Flows:
        """The result's equilibrium, if it has just one."""
        raise InputError("skims and select_link need one equilibrium: give a Solution or Flows.")

    @abstractmethod
    def content(self) -> dict[str, Any]:
        """Return the keys of `result.json` that belong to this kind of result."""

    @abstractmethod
    def data_files(self) -> dict[str, bytes]:
        """Return the contents of the result's CSV and GeoJSON files, by file name."""

    @abstractmethod
    def sections(self, landscape: Landscape, figures: "Figures") -> list[str]:
        """Return the report's sections, and add their figures to `figures`.

        `landscape` has samples of the objective around a solution, and is empty for other results.
        The caller adds the last section, on how to repeat the run.
        """

    @abstractmethod
    def arguments(self) -> list[str]:
        """Return the arguments of the command that would repeat the run."""

    def to_dict(self) -> dict[str, Any]:
        """Return the whole of `result.json`."""
        captions = self.problem.captions
        content = {
            "objective": self.problem.objective,
            **self.content(),
            "units": {"money": captions.money_unit, "time": captions.time},
            "fingerprint": self.problem.fingerprint(),
            "seconds": self.result.seconds,
        }
        return envelope(content, self.result.warnings)

    def _command(self, verb: str, *names: str, **options: Any) -> list[str]:
        """Return a command's arguments. An option that is a dictionary is repeated for each key."""
        words = [verb, self.problem.provenance.scenario, *names]
        for option, value in options.items():
            flag = f"--{option.replace('_', '-')}"
            if isinstance(value, dict):
                for name, amount in value.items():
                    words += [flag, f"{name}={amount!r}"]
            elif value is not None:
                words += [flag, str(value)]
        return words


@singledispatch
def publication_of(result: Result, selections: Sequence[str] = ()) -> Publication[Any]:
    """Return the publication that is registered below for a result's type."""
    kinds = "Flows, Solution, Surface, Risk"
    raise InputError(f"a {type(result).__name__} is not a result. Give one of these: {kinds}.")


@publication_of.register(Flows)
class _OfFlows(Publication[WithFlows]):
    """The result of `assign`. `_OfSolution` adds the details of a search to it."""

    @property
    def flows(self) -> Flows:
        return self.result if isinstance(self.result, Flows) else self.result.flows

    def content(self) -> dict[str, Any]:
        keys = ["value", "prices", "revenue", "travel_time", "trips", "beckmann", "relative_gap"]
        content = _attributes(self.flows, keys)
        content["trips_within_zones"] = self.problem.trips_within_zones
        if self.problem.has_named_periods:
            content["periods"] = rows_of(self.flows.table("by_period"))
        if self.problem.has_targets:
            # Each target is reported by its link with the least margin, in each period.
            content["targets"] = tightest(self.result.table("targets"))
        return content

    def data_files(self) -> dict[str, bytes]:
        needed = {"by_period": self.problem.has_named_periods, "targets": self.problem.has_targets}
        tables = {name: self.result.table(name) for name in _FLOW_TABLES if needed.get(name, True)}
        tables["history"] = history_table(self.problem, self.records())
        files = {f"{name}.csv": csv_file(table) for name, table in tables.items()}
        if self.problem.network.coordinates is not None:
            files["links.geojson"] = geojson_file(self.problem.network, tables["links"])
        return files

    def sections(self, landscape: Landscape, figures: "Figures") -> list[str]:
        from tollwise.report.outline import equilibrium_outline

        return equilibrium_outline(self.result, landscape, self.selections, figures)

    def records(self) -> Sequence[Record]:
        """Return the rows of `history.csv`. An assignment has one, for its only equilibrium."""
        # The shortfall is how far the prices miss their targets, and is 0 if they meet them.
        step = _attributes(self.flows, ["seconds", "value"])
        prices, shortfall = list(self.flows.prices.values()), as_point(self.flows).shortfall
        return [Record(solves=1, bound=None, prices=prices, shortfall=shortfall, **step)]

    def arguments(self) -> list[str]:
        return self._command("assign", price=self.flows.prices, gap=self.flows.asked_gap)


@publication_of.register(Solution)
class _OfSolution(_OfFlows[Solution]):
    """The result of `solve`."""

    def records(self) -> Sequence[Record]:
        return self.result.records

    def content(self) -> dict[str, Any]:
        keys = ["method", "status", "bound", "solves"]
        if self.problem.goal.is_saving:
            keys.append("saving_gap")
        return super().content() | _attributes(self.result, keys)

    def arguments(self) -> list[str]:
        return self._command("solve", **self.result.options)


@publication_of.register(Surface)
class _OfSurface(Publication[Surface]):
    """The result of `surface`."""

    def content(self) -> dict[str, Any]:
        surface = self.result
        return {
            "names": list(surface.names),
            "axes": [axis.tolist() for axis in surface.axes],
            "values": np.where(np.isnan(surface.values), None, surface.values).tolist(),  # type: ignore[call-overload]
            "held": surface.held,
            "solves": surface.values.size,
        }

    def data_files(self) -> dict[str, bytes]:
        return {"surface.csv": csv_of_columns(*self.result.columns())}

    def sections(self, landscape: Landscape, figures: "Figures") -> list[str]:
        from tollwise.report.sections.objective import surface_sections

        return surface_sections(self.result, figures)

    def arguments(self) -> list[str]:
        points = max(map(len, self.result.axes))
        return self._command("surface", *self.result.names, points=points, price=self.result.held)


@publication_of.register(Risk)
class _OfRisk(Publication[Risk]):
    """The result of `risk`."""

    def content(self) -> dict[str, Any]:
        risk, values = self.result, self.result.tables["draws"]["value"]
        percentiles = percentiles_of(values)
        keys = ["prices", "vary", "mean", "percentiles", "forecast", "targets_met"]
        return _attributes(risk, keys) | {
            "draws": risk.options["draws"],
            "seed": risk.options["seed"],
            "drivers": rows_of(risk.tables["drivers"]),
            "objective_value": {"mean": float(values.mean()), "percentiles": percentiles},
        }

    def data_files(self) -> dict[str, bytes]:
        return {f"{name}.csv": csv_file(table) for name, table in self.result.tables.items()}

    def sections(self, landscape: Landscape, figures: "Figures") -> list[str]:
        from tollwise.report.sections.risk import risk_sections

        return risk_sections(self.result, figures)

    def arguments(self) -> list[str]:
        risk = self.result
        return self._command("risk", price=risk.prices, vary=risk.vary, **risk.options)


def _attributes(source: object, names: Sequence[str]) -> dict[str, Any]:
    """Return the named attributes of `source`, by name."""
    return {name: getattr(source, name) for name in names}
