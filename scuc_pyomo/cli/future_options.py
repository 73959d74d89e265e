"""The arguments with which `scuc solve` and `scuc assess` get their futures."""

from dataclasses import dataclass
from typing import Annotated

import typer

import scuc_pyomo as scuc

WAYS = "--scenarios, --demand-error, --renewable-error or --forced-outages"


@dataclass(frozen=True)
class FutureOptions:
    scenarios: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Your own futures: a long CSV or Parquet table."),
    ] = None
    demand_error: Annotated[
        float,
        typer.Option(metavar="SHARE", help="Draw futures with this standard deviation, as 0.03."),
    ] = 0.0
    renewable_error: Annotated[
        float, typer.Option(metavar="SHARE", help="Likewise for each wind or solar unit.")
    ] = 0.0
    forced_outages: Annotated[
        bool, typer.Option("--forced-outages", help="Draw breakdowns, at the units' own rates.")
    ] = False
    futures: Annotated[
        int | None, typer.Option(metavar="N", help="How many to draw: 1000 to assess, 20 to solve.")
    ] = None
    seed: Annotated[int | None, typer.Option(metavar="N", help="For the draws; else 0.")] = None

    def load(self, case: "scuc.Case", usual_count: int) -> "scuc.Scenarios | None":
        draws = self.demand_error or self.renewable_error or self.forced_outages
        if draws and self.scenarios is not None:
            raise scuc.InputError("give either --scenarios, or the errors and outages to draw")
        if not draws and (self.futures, self.seed) != (None, None):
            raise scuc.InputError(
                "--futures and --seed need --demand-error, --renewable-error or --forced-outages"
            )
        if not draws:
            return None if self.scenarios is None else scuc.read_scenarios(self.scenarios, case)
        return scuc.sample_scenarios(
            case,
            usual_count if self.futures is None else self.futures,
            demand_error=self.demand_error,
            renewable_error=self.renewable_error,
            forced_outages=self.forced_outages,
            seed=self.seed or 0,
        )
