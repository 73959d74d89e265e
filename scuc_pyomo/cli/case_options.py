"""The arguments with which every command reads its case."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

import scuc_pyomo as scuc

CaseSource = Annotated[
    str,
    typer.Argument(
        metavar="CASE",
        help="guo31, template, a folder or workbook of case tables, or data from RTS-GMLC, PyPSA, "
        "pglib-uc, UnitCommitment.jl, Egret or MATPOWER.",
    ),
]


_JOINT = "\0"  # No argument of a program can hold it.


def with_outages_joined(arguments: list[str]) -> list[str]:
    """Make one word of the three after `--outage`: Typer cannot repeat an option with several."""
    joined, rest = [], iter(arguments)
    for word in rest:
        option, equals, first = word.partition("=")
        if option == "--outage":
            values = [first, *islice(rest, 2)] if equals else islice(rest, 3)
            joined += [option, _JOINT.join(values)]
        else:
            joined += [word, *rest] if word == "--" else [word]
    return joined


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@dataclass(frozen=True)
class CaseOptions:
    ignore: Annotated[
        list[str] | None,
        _option("FEATURE", "Drop a feature that is not modelled. May be repeated."),
    ] = None
    demand_profile: Annotated[
        str | None,
        _option("FACTORS", "MATPOWER: a factor on each period's load, as 0.7,0.9,1 or in a file."),
    ] = None
    reserve: Annotated[
        float | None, _option("SHARE", "MATPOWER: reserve as a share of demand.")
    ] = None
    n_minus_1: Annotated[
        bool, typer.Option("--n-minus-1", help="Withstand the loss of any one line or link.")
    ] = False
    start: Annotated[str | None, _option("TIME", "Read from this time, such as 2020-07-06.")] = None
    end: Annotated[str | None, _option("TIME", "Read up to this time, which is left out.")] = None
    outage: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME FIRST LAST",
            help="Take a unit, store, line or link out for these periods or times. "
            "May be repeated. Write unit:NAME or line:NAME if the name is shared.",
        ),
    ] = None
    overload_price: Annotated[
        float | None, _option("PRICE", "Let lines pass their limits, at this price per MWh.")
    ] = None
    unserved_price: Annotated[
        float | None, _option("PRICE", "Let load go unserved, at this price per MWh.")
    ] = None
    fuel_price: Annotated[
        list[str] | None,
        _option(
            "FUEL=PRICE",
            "A fuel's price per MMBtu, as gas=8, or a factor, as gas=2x. May be repeated.",
        ),
    ] = None
    co2_price: Annotated[float | None, _option("PRICE", "The price of CO2, per tonne.")] = None
    demand_scale: Annotated[float | None, _option("FACTOR", "Multiply all demand by this.")] = None

    @property
    def prices(self) -> dict[str, float]:
        given = {"overload_price": self.overload_price, "unserved_price": self.unserved_price}
        return {name: price for name, price in given.items() if price is not None}

    def load(
        self, source: str, market: str = "day_ahead", plan: "scuc.Case | None" = None
    ) -> "scuc.Case":
        """The periods of an outage are those of the `plan`, if this case is its actual one."""
        from scuc_pyomo.cli.what_if import changed, repriced

        case = scuc.read_case(
            source,
            ignore=[name.strip() for names in self.ignore or () for name in names.split(",")],
            demand_profile=None if self.demand_profile is None else _factors(self.demand_profile),
            reserve=self.reserve,
            n_minus_1=self.n_minus_1,
            start=self.start,
            end=self.end,
            market=market,
        )
        outages = [each.split(_JOINT) for each in self.outage or ()]
        case = changed(case, outages, self.prices, plan)
        return repriced(case, self.fuel_price or (), self.co2_price, self.demand_scale)


def with_case_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a group of options, in place of the parameter that takes it."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation for each in own if is_dataclass(each.annotation)
    }

    @wraps(command)
    def expanded(**given: Any) -> None:
        for name, group in groups.items():
            values = {each.name: given.pop(each.name) for each in fields(group)}
            given[name] = group(
                **{n: value for n, value in values.items() if value not in ([], ())}
            )
        command(**given)

    parameters = [each for each in own if each.name not in groups]
    for group in reversed(groups.values()):
        parameters += inspect.signature(group).parameters.values()
    vars(expanded)["__signature__"] = inspect.Signature(parameters)
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


def _factors(text: str) -> list[float] | Path:
    try:
        return [float(factor) for factor in text.split(",")]
    except ValueError:
        return Path(text)
