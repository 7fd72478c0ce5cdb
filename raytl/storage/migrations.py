"""What older formats mean in today's terms. They are translated as they are read, and stay as they are."""

from typing import Any

_SETTINGS_SINCE_2 = {"live": False, "calibration_trials": None, "source_windows": None}


def upgraded_header(header: dict[str, Any]) -> dict[str, Any]:
    """A header of any released version, with today's keys and spellings."""
    if header["kind"] == "run" and header["version"] < 3:
        header = header | {
            "inputs": {label: _inputs(header, label) for label in header["settings"]["methods"]}
        }
    if header["kind"] == "model" and header["version"] < 3 and header["method"] == "auto":
        header = header | {"parameters": header["parameters"] | {"lean_on_sources": False}}
    if header["version"] > 1:
        return header
    if "settings" in header:
        return header | {"settings": _SETTINGS_SINCE_2 | _renamed_smoothing(header["settings"])}
    return _renamed_smoothing(header)


def upgraded_row(row: dict[str, Any], header: dict[str, Any]) -> dict[str, Any]:
    """A row of a run with this upgraded header. Scores that its version did not compute stay absent."""
    if header["version"] < 3:  # its chance level counted only the classes that the target had
        row = row | {"n_classes": round(1 / row["chance"]), "chance": 1 / len(header["classes"])}
    if header["version"] > 1:
        return row
    return row | {
        "live": False,
        "smooth": header["settings"]["smooth"],
        "uses_calibration": row["uses_labels"],
    }


def _inputs(header: dict[str, Any], label: str) -> list[str]:
    if label in header.get("reading_samples", ()):
        return ["signal"]
    if label not in header.get("reading_covariances", ()):
        return ["features"]
    return [*["features"] * (header["settings"]["methods"][label]["name"] == "auto"), "covariances"]


def _renamed_smoothing(fields: dict[str, Any]) -> dict[str, Any]:
    """Version 1 always smoothed inside each trial."""
    spec = fields.get("smooth", "none")
    return fields if spec == "none" else fields | {"smooth": f"trial:{spec}"}
