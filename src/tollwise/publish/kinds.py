"""What each kind of result publishes: its JSON, its tables and the sections of its report.

To add a kind of result, write its `Publication` here, and list it in `_KINDS` and `Result`. The
report's modules are imported only when they are needed, so that `--json` alone does not load them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.text_tables import tightest
from tollwise.io.export import csv_file, csv_of_columns, envelope, geojson_file
from tollwise.model.errors import InputError
from tollwise.model.tables import Table, rows_of
from tollwise.search.checkpoint import Record
from tollwise.search.closing import as_point
from tollwise.search.landscape import Landscape
from tollwise.search.solution import Solution, history_table
from tollwise.search.surface import Surface
from tollwise.uncertainty.result import Risk, percentiles_of

if TYPE_CHECKING:
    from tollwise.report.page import Figures

Result: TypeAlias = Flows | Solution | Surface | Risk
R = TypeVar("R", bound=Result)
E = TypeVar("E", Flows, Solution)

_FLOW_TABLES = ("links", "pairs", "by_class", "by_value_of_time", "by_zone", "by_price")


class Publication(ABC, Generic[R]):
    """One result, as it is written out. `selections` are the names given to `--select-link`."""

    file_names: ClassVar[tuple[str, ...]]  # every file that `data_files` can return

    def __init__(self, result: R, selections: Sequence[str] = ()) -> None:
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
        """Return its tables as files, by name."""

    @abstractmethod
    def sections(self, landscape: Landscape, figures: "Figures") -> list[str]:
        """Return the sections of its report, but the last. Their figures are added to `figures`."""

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

    def _command(
        self, verb: str, options: Mapping[str, Any], names: Sequence[str] = ()
    ) -> list[str]:
        """Spell out a command. An option whose value is a dictionary is given once for each key."""
        words = [verb, self.problem.provenance.scenario, *names]
        for option, value in options.items():
            settings = [] if value is None else [str(value)]
            if isinstance(value, dict):
                settings = [f"{name}={amount!r}" for name, amount in value.items()]
            for setting in settings:
                words += [f"--{option.replace('_', '-')}", setting]
        return words


class _OfFlows(Publication[E]):
    """The result of `assign`. That of `solve` adds to it."""

    file_names = (
        *(f"{name}.csv" for name in (*_FLOW_TABLES, "by_period", "targets", "history")),
        "links.geojson",
    )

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
            content["targets"] = tightest(self.result.table("targets"))
        return content

    def data_files(self) -> dict[str, bytes]:
        names = list(_FLOW_TABLES)
        if self.problem.has_named_periods:
            names.append("by_period")
        if self.problem.has_targets:
            names.append("targets")
        tables = {name: self.result.table(name) for name in names} | {"history": self.history()}
        files = {f"{name}.csv": csv_file(table) for name, table in tables.items()}
        if self.problem.network.coordinates is not None:
            files["links.geojson"] = geojson_file(self.problem.network, tables["links"])
        return files

    def sections(self, landscape: Landscape, figures: "Figures") -> list[str]:
        from tollwise.report.outline import equilibrium_outline

        solution = self.result if isinstance(self.result, Solution) else None
        return equilibrium_outline(self.flows, solution, landscape, self.selections, figures)

    def history(self) -> Table:
        """Return the table of `history.csv`."""
        only_step = Record(
            solves=1,
            seconds=self.flows.seconds,
            value=self.flows.value,
            bound=None,
            prices=list(self.flows.prices.values()),
            shortfall=as_point(self.flows).shortfall,
        )
        return history_table(self.problem, [only_step])

    def arguments(self) -> list[str]:
        return self._command("assign", {"price": self.flows.prices, "gap": self.flows.asked_gap})


class _OfSolution(_OfFlows[Solution]):
    def history(self) -> Table:
        return self.result.table("history")

    def content(self) -> dict[str, Any]:
        keys = ["method", "status", "bound", "solves"]
        if self.problem.goal.is_saving:
            keys.append("saving_gap")
        return super().content() | _attributes(self.result, keys)

    def arguments(self) -> list[str]:
        return self._command("solve", self.result.options)


class _OfSurface(Publication[Surface]):
    file_names = ("surface.csv",)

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
        from tollwise.report.sections.surface import surface_sections

        return surface_sections(self.result, figures)

    def arguments(self) -> list[str]:
        options = {"points": max(map(len, self.result.axes)), "price": self.result.held}
        return self._command("surface", options, self.result.names)


class _OfRisk(Publication[Risk]):
    file_names = ("draws.csv", "drivers.csv")

    def content(self) -> dict[str, Any]:
        risk, values = self.result, self.result.tables["draws"]["value"]
        keys = ["prices", "vary", "mean", "percentiles", "forecast", "targets_met"]
        return _attributes(risk, keys) | {
            "draws": risk.options["draws"],
            "seed": risk.options["seed"],
            "drivers": rows_of(risk.tables["drivers"]),
            "objective_value": {
                "mean": float(values.mean()),
                "percentiles": percentiles_of(values),
            },
        }

    def data_files(self) -> dict[str, bytes]:
        return {f"{name}.csv": csv_file(table) for name, table in self.result.tables.items()}

    def sections(self, landscape: Landscape, figures: "Figures") -> list[str]:
        from tollwise.report.sections.risk import risk_sections

        return risk_sections(self.result, figures)

    def arguments(self) -> list[str]:
        risk = self.result
        return self._command("risk", {"price": risk.prices, "vary": risk.vary, **risk.options})


_KINDS: dict[type, type[Publication[Any]]] = {
    Flows: _OfFlows,
    Solution: _OfSolution,
    Surface: _OfSurface,
    Risk: _OfRisk,
}

DATA_FILES = tuple(dict.fromkeys(name for kind in _KINDS.values() for name in kind.file_names))


def publication_of(result: Result, selections: Sequence[str] = ()) -> Publication[Any]:
    """Return the publication that fits a result's kind."""
    for result_type, kind in _KINDS.items():
        if isinstance(result, result_type):
            return kind(result, selections)
    kinds = ", ".join(result_type.__name__ for result_type in _KINDS)
    raise InputError(f"a {type(result).__name__} is not a result. Give one of these: {kinds}.")


def _attributes(source: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}
