"""The commands `scuc info` and `scuc convert`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scuc_pyomo as scuc
from scuc_pyomo.cli import console
from scuc_pyomo.cli.case_options import CaseOptions, CaseSource
from scuc_pyomo.errors import InputWarning
from scuc_pyomo.text import counted, listing, megawatts

if TYPE_CHECKING:
    from scuc_pyomo.case import Case


def info(
    reading: CaseOptions,
    source: CaseSource,
    as_json: console.Json = False,
) -> None:
    """Sum up a case, show how its names and units were read, and warn of what looks wrong in it."""
    from scuc_pyomo.case.tables.problems import noting

    with warnings.catch_warnings(record=True) as caught, noting() as notes:
        warnings.simplefilter("always", InputWarning)
        facts = _facts(reading.load(source))
    facts["read_as"] = list(dict.fromkeys(notes))
    facts["warnings"] = list(dict.fromkeys(str(each.message) for each in caught))
    for message in facts["warnings"]:
        console.tell(f"warning: {message}")
    if as_json:
        console.print_json(facts)
    else:
        console.say(facts["case"])
        for name, value in _worded(facts).items():
            console.say(f"  {name:<9}{value}")
        for k, note in enumerate(facts["read_as"]):
            console.say(f"  {'' if k else 'read':<9}{note}")


def convert(
    reading: CaseOptions,
    source: CaseSource,
    destination: Annotated[
        Path, typer.Argument(metavar="DEST", help="A folder for CSV files, or a .xlsx workbook.")
    ],
    as_json: console.Json = False,
) -> None:
    """Write a case of any format as case tables.

    `scuc convert template case.xlsx` writes a small example with every sheet and column explained.
    """
    from scuc_pyomo.formats.tables import write_template

    case = reading.load(source)
    if destination.exists() and Path(source).exists() and destination.samefile(source):
        raise scuc.InputError(f"{destination}: this is the case being read; name another place")
    is_bundled = source == "template" and not Path(source).is_dir()
    is_template = is_bundled and destination.suffix.lower() == ".xlsx"
    (write_template if is_template else scuc.write_case)(case, destination)
    if as_json:
        console.print_json({"case": case.name, "destination": str(destination)})
    else:
        console.say(f"Wrote {case.name} as case tables to {destination}")


def _facts(case: "Case") -> dict[str, Any]:
    import numpy as np

    from scuc_pyomo.network.network import network_of

    network, demand = network_of(case), case.demand.sum(axis=0)
    peak = int(demand.argmax())
    prices = {name: value for name, value in vars(case.settings).items() if "price" in name}
    del prices["co2_price"]
    prices["overload_price"] = case.lines.overload_price.min(initial=np.inf)
    return {
        "case": case.name,
        "periods": case.periods,
        "period_hours": case.settings.period_hours,
        "start": None if case.times is None else case._clock.text(0),
        "units": len(case.unit_names),
        "committable_units": int(case.units.committable.sum()),
        "peak_period": peak + 1,
        "peak_demand": float(demand[peak]),
        "least_demand": float(demand.min()),
        "capacity_at_peak": float(case.units.p_max[:, peak] @ (case.units.status[:, peak] != 0)),
        "largest_reserve": float(case.reserve.max()),
        "buses": len(case.bus_names),
        "lines": len(case.line_names),
        "islands": len(network.island_demand),
        "outages": len({k for _, grid, after in network.stages for k in (*grid.outages, *after)}),
        "skipped_outages": network.skipped,
        "devices": {name: len(set(table.names)) for name, table in _counted_tables(case)},
        "penalty_prices": {name: float(value) for name, value in prices.items() if value < np.inf},
    }


def _counted_tables(case: "Case") -> list[tuple[str, Any]]:
    parts = "reserve_offers", "constraint_terms"
    return [(name, table) for name, table in case._tables.items() if name not in parts]


def _worded(facts: dict[str, Any]) -> dict[str, str]:
    grid = "none; all buses count as one"
    if facts["lines"]:
        parts = (counted(facts[f"{noun}s"], noun) for noun in ("line", "island", "outage"))
        grid = ", ".join([f"{facts['buses']:,} buses", *parts])
    prices = (f"{name} {value:,g}" for name, value in facts["penalty_prices"].items())
    devices = [f"{name.replace('_', ' ')} {count:,}" for name, count in facts["devices"].items()]
    since = f", from {facts['start']}" if facts["start"] else ""
    return {
        "horizon": f"{counted(facts['periods'], 'period')} of {facts['period_hours']:g} h{since}",
        "units": f"{facts['units']:,} ({facts['committable_units']:,} committable), "
        f"{megawatts(facts['capacity_at_peak'])} available at the peak",
        "demand": f"{megawatts(facts['least_demand'])} to {megawatts(facts['peak_demand'])}, "
        f"at its peak in period {facts['peak_period']}",
        "reserve": f"up to {megawatts(facts['largest_reserve'])}",
        "grid": grid,
        **({"also": ", ".join(devices)} if devices else {}),
        "penalty": listing(prices) or "none; all limits are hard",
    }
