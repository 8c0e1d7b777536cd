"""The `year` command."""

from argparse import Namespace

from ..case import Case, read_case
from ..importers.year import with_year
from .messages import print_remarks


def year(options: Namespace) -> int:
    case = with_year(
        read_case(options.case),
        options.weather,
        options.days,
        options.step_h,
        loads=options.loads,
        load_unit=options.load_unit,
        prices=options.prices,
        profiles=options.profiles,
        typical_days=options.typical_days,
    )
    case.write(options.out)
    print_remarks(case)
    print(f"Made the year of {case.settings.name}")
    for name, figure in year_figures(case):
        print(f"  {name:<20}{figure}")
    print(f"The case is in {options.out}. Next: pyomo-dhn design {options.out} --out RESULT")
    return 0


def year_figures(case: Case) -> list[tuple[str, str]]:
    periods = case.periods
    total_kw = periods["load"] * case.consumers["peak_kw"].sum()
    return [
        ("periods", f"{len(periods)}, in {periods['day'].nunique()} days"),
        ("heat", f"{periods['hours'] @ total_kw / 1e3:,.0f} MWh a year"),
        ("joint peak", f"{total_kw.max():,.0f} kW"),
    ]
