"""The arguments with which every command reads its case."""

from pathlib import Path
from typing import Annotated

import typer

import scuc_pyomo as scuc

CaseSource = Annotated[
    str,
    typer.Argument(
        metavar="CASE",
        help="guo31, a folder or workbook of case tables, a pglib-uc, UnitCommitment.jl, "
        "Egret or MATPOWER file, or a PyPSA netCDF file or CSV folder.",
    ),
]
Ignore = Annotated[
    list[str] | None,
    typer.Option(metavar="FEATURE", help="Drop a feature that is not modelled. May be repeated."),
]
DemandProfile = Annotated[
    str | None,
    typer.Option(
        metavar="FACTORS",
        help="MATPOWER: a factor on the load for each period, as 0.7,0.9,1 or in a file.",
    ),
]
Reserve = Annotated[
    float | None, typer.Option(metavar="SHARE", help="MATPOWER: reserve as a share of demand.")
]
NMinus1 = Annotated[bool, typer.Option("--n-minus-1", help="Withstand the loss of any one line.")]


def load_case(
    source: str,
    ignore: list[str] | None = None,
    demand_profile: str | None = None,
    reserve: float | None = None,
    n_minus_1: bool = False,
) -> "scuc.Case":
    return scuc.read_case(
        source,
        ignore=[name.strip() for names in ignore or () for name in names.split(",")],
        demand_profile=None if demand_profile is None else _factors(demand_profile),
        reserve=reserve,
        n_minus_1=n_minus_1,
    )


def _factors(text: str) -> list[float] | Path:
    try:
        return [float(factor) for factor in text.split(",")]
    except ValueError:
        return Path(text)
