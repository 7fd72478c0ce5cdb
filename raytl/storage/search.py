"""Searches: every trial's scores, `best.yaml`, and Ray Tune's own logs."""

from collections.abc import Mapping
from typing import Any

import yaml

from raytl.storage.files import Location
from raytl.storage.folders import HEADER, read_header
from raytl.storage.run import csv_bytes

BEST = "best.yaml"
TUNE_LOGS = "tune"
PAGE = "report.html"

_TRIALS = "trials.csv"
_RESULTS = "results.json"


def is_search(folder: Location) -> bool:
    """Whether this folder holds a search, finished or not."""
    return (folder / HEADER).exists() and read_header(folder)["kind"] == "search"


def read_search(folder: Location) -> dict[str, Any] | None:
    """The result of a finished search."""
    return upgraded_result((folder / _RESULTS).read_json()) if (folder / _RESULTS).exists() else None


def upgraded_result(result: Mapping[str, Any]) -> dict[str, Any]:
    """A search's result with today's keys. Before format 3, the highest score won, and no defaults ran."""
    if "chosen" in result:
        return dict(result)
    best = max((t for t in result["trials"] if t["status"] == "complete"), key=lambda t: t["score"])
    since = {"metric": "balanced_accuracy", "marks": [], "defaults": False, "out_of_time": False}
    return {**result, **since, "chosen": best["number"], "gain": None}


def clear_search(folder: Location) -> None:
    """Delete all but the cache, from which a repeated search replays its finished folds."""
    for name in (_RESULTS, BEST, _TRIALS, TUNE_LOGS, PAGE, "figures"):
        (folder / name).remove()


def trial_rows(result: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each trial. Only a complete one has a `score`: the others saw fewer, maybe easier, folds."""
    return [
        {
            "trial": trial["number"],
            "status": trial["status"],
            "score": trial["score"] if trial["status"] == "complete" else None,
            "folds": len(trial["folds"]),
            "running_mean": trial["score"],
            "is_default": result["defaults"] and not trial["number"],
            **trial["params"],
        }
        for trial in result["trials"]
    ]


def write_search(
    folder: Location, best: Mapping[str, Any], result: Mapping[str, Any], finished: bool
) -> None:
    """Write the trials and `best.yaml`. Until the search has `finished`, both say that it has not."""
    rows = [row | {"search_status": "finished" if finished else "unfinished"} for row in trial_rows(result)]
    columns = list(dict.fromkeys(name for row in rows for name in row))
    (folder / _TRIALS).write(csv_bytes(columns, ([row.get(name) for name in columns] for row in rows)))
    text = yaml.safe_dump({"finished": finished, **best}, sort_keys=False, allow_unicode=True)
    (folder / BEST).write(text.encode())
    if finished:
        (folder / _RESULTS).write_json(result)


def best_file(where: str) -> Location:
    """`best.yaml`, given its own path or its search's."""
    location = Location.of(where)
    return location if location.url.lower().endswith((".yaml", ".yml")) else location / BEST


def search_beside(best: Location) -> dict[str, Any] | None:
    """The search that wrote this `best.yaml`, if the file still lies in its folder."""
    folder, _, name = best.url.replace("\\", "/").rpartition("/")
    return read_search(Location(folder)) if name == BEST else None
