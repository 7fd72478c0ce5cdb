"""Predictions as the rows of a CSV file, for `predict` and `live` alike."""

from collections.abc import Sequence

from raytl.models.stream import Predictions
from raytl.storage.run import csv_bytes


def csv_header(classes: Sequence[str], *before: str) -> bytes:
    """The first line."""
    return csv_bytes([*before, "time", "label", *(f"p_{name}" for name in classes), "quality"], [])


def csv_rows(predictions: Predictions, *before: str) -> bytes:
    """One whole line for each window, which starts with the cells `before`."""
    time, labels, proba = predictions
    columns = (
        time.round(4).tolist(),
        labels.tolist(),
        *proba.round(8).T.tolist(),
        predictions.quality.tolist(),
    )
    rows = [(*before, *row) for row in zip(*columns, strict=True)]
    return csv_bytes(rows[0], rows[1:]) if rows else b""
