"""Draws who signs, many times, and gives the spread of a design's net present value."""

import hashlib
import json
import os
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..blocks.appearance import BUILT_IN
from ..case import Case, InputError, Results
from ..case.errors import shown
from ..case.rules import MAX_DRAWS
from ..case.writing import csv_bytes, writable_entries, write_files
from ..engine.extract import paused_collector
from ..report.risk_page import risk_html
from .running import as_they_end, case_digest
from .signing import Signing

#: So many draws share one model, and are saved together.
BATCH = 50
QUANTILES = {"p05": 0.05, "p50": 0.5, "p95": 0.95}
_DRAWS_FOLDER = "draws"
_FILES = ("risk.csv", "risk_consumers.csv", "risk.json", "risk.html")
_DIGEST_LENGTH = 12
#: The tables of a result that say what is built.
_OF_THE_DESIGN = (*BUILT_IN, "producers_by_stage")


@dataclass(frozen=True, eq=False)
class Risk:
    """`draws` has a row for each. `consumers` has those that may not sign, the one with most at stake first."""

    draws: pd.DataFrame
    consumers: pd.DataFrame
    summary: dict[str, Any]


def risk(
    case: Case,
    design: Results,
    draws: int = 200,
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> Risk:
    """Keep the design's mains and plants, draw who signs by `take_up`, leave out the others' services, and simulate.

    With `out`, draws are saved as they end, and a later call does not repeat them. The default executor is a pool of
    `workers` local processes, so a script needs the usual ``if __name__ == "__main__":``.
    """
    _check(case, design, draws, seed)
    design = replace(
        design, case=None, tables={k: v for k, v in design.tables.items() if k in _OF_THE_DESIGN}
    )
    folder = None if out is None else Path(out)
    if folder is not None:
        _claim(folder)
    with paused_collector():
        signing = Signing(case, design)
    if signing.take_up.empty:
        raise InputError("the design connects nobody, so there is nothing to draw")
    if (signing.take_up == 1).all():
        raise InputError(
            "every consumer is sure to sign; give a take_up below 1, in consumers.csv or in [consumers]"
        )

    stem = _stem(case, design, seed)
    batches = {
        f"{stem}-{first}.json": range(first, min(first + BATCH, draws)) for first in range(0, draws, BATCH)
    }
    rows = {} if folder is None else _saved(folder / _DRAWS_FOLDER, batches)
    tasks = {name: (case, design, seed, numbers) for name, numbers in batches.items() if name not in rows}
    report(f"{draws:,} draws, of which {sum(map(len, rows.values())):,} are done")
    for name, end in as_they_end(run_draws, tasks, executor, workers):
        if isinstance(end, Exception):
            raise end
        rows[name] = end
        if folder is not None:
            _replace(folder / _DRAWS_FOLDER, {name: json.dumps(end).encode()})
        report(f"{sum(map(len, rows.values())):,} of {draws:,}")

    table = pd.DataFrame([row for name in batches for row in rows[name]]).astype({"net_present_value": float})
    found = Risk(draws=table, consumers=_stakes(signing), summary=_summary(case, signing, table, seed))
    if folder is not None:
        page = risk_html(found.draws, found.consumers, found.summary)
        contents = (
            csv_bytes(table),
            csv_bytes(found.consumers),
            json.dumps(found.summary, indent=2).encode(),
            page,
        )
        _replace(folder, dict(zip(_FILES, contents, strict=True)))
    return found


@paused_collector()
def run_draws(case: Case, design: Results, seed: int, numbers: range) -> list[dict[str, Any]]:
    signing = Signing(case, design)
    return [signing.draw(seed, number) for number in numbers]


def _check(case: Any, design: Any, draws: Any, seed: Any) -> None:
    if not isinstance(case, Case) or not isinstance(design, Results):
        raise InputError("risk needs a Case, as read_case returns, and Results, as read_results does")
    if not isinstance(draws, int) or not 1 <= draws <= MAX_DRAWS:
        raise InputError(f"draws must be a whole number from 1 to {MAX_DRAWS:,}, not {shown(draws)}")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"a seed is a whole number of 0 or more, not {shown(seed)}")
    if not case.sells_heat:
        raise InputError(
            "a net present value needs a tariff; give a revenue_per_kwh, in consumers.csv or in [costs]"
        )


def _stem(case: Case, design: Results, seed: int) -> str:
    digest = hashlib.sha256(case_digest(case, seed))
    for table in (design.arcs, design.consumers, design.producers, *design.tables.values()):
        digest.update(csv_bytes(table))
    return digest.hexdigest()[:_DIGEST_LENGTH]


def _claim(folder: Path) -> None:
    present = {path.name for path in writable_entries(folder)}
    taken = present & {*_FILES, "case.toml"}
    if taken and _DRAWS_FOLDER not in present:
        raise InputError(f"{folder}: holds {min(taken)}, and no earlier draws; choose another folder")
    (folder / _DRAWS_FOLDER).mkdir(parents=True, exist_ok=True)


def _saved(folder: Path, batches: dict[str, range]) -> dict[str, list[dict[str, Any]]]:
    """A batch that is missing, unreadable or too short counts as not done."""
    saved = {}
    for name, numbers in batches.items():
        with suppress(OSError, ValueError, TypeError, KeyError):
            rows = json.loads((folder / name).read_text("utf-8"))[: len(numbers)]
            if [row["draw"] for row in rows] == list(numbers):
                saved[name] = rows
    return saved


def _replace(folder: Path, files: dict[str, bytes]) -> None:
    write_files(folder, files, [name for name in files if (folder / name).exists()])


def _stakes(signing: Signing) -> pd.DataFrame:
    """The value is about Σ signs · worth, so a consumer adds  take_up · (1 − take_up) · worth²  to its variance."""
    take_up = signing.take_up.to_numpy()
    worth = signing.worths()
    variance = take_up * (1 - take_up) * worth**2
    table = pd.DataFrame(
        {
            "id": signing.take_up.index,
            "take_up": take_up,
            "worth": worth,
            "variance_share": variance / (variance.sum() or 1.0),
        }
    )
    return table[take_up < 1].sort_values(["variance_share", "worth"], ascending=False, ignore_index=True)


def _summary(case: Case, signing: Signing, table: pd.DataFrame, seed: int) -> dict[str, Any]:
    value = table["net_present_value"].dropna()
    figures = {
        "value_if_all_sign": -signing.everybody.point.objective,
        "mean": value.mean(),
        "standard_deviation": value.std(),
        **{name: value.quantile(share) for name, share in QUANTILES.items()},
        "chance_of_loss": (value < 0).mean(),
    }
    problems = {
        "limits_exceeded": "break a limit, so their value is that of a network which does not fully work",
        "no_state": "have no steady state, and are in no figure",
    }
    counts = table["status"].value_counts()
    return {
        "name": case.settings.name,
        "currency": case.settings.currency,
        "draws": len(table),
        "seed": seed,
        **{name: float(figure) if np.isfinite(figure) else None for name, figure in figures.items()},
        "warnings": [
            f"{counts[status]:,} of {len(table):,} draws {text}"
            for status, text in problems.items()
            if status in counts
        ],
    }
