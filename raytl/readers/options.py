"""What to read from an input, and how to understand it."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class ReadOptions(BaseModel):
    """Each field is an option of `raytl extract` and a key of a study's `data` section."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    format: str | None = None
    pattern: str | None = None
    sfreq: float | None = None
    unit: Literal["uV", "mV", "V"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    subjects: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    channels: tuple[str, ...] | Literal["common"] = ()

    # Labels from annotations, events or markers: the names to keep (all, if empty), and how long one lasts.
    events: tuple[str, ...] | None = None
    event_duration: float | None = None

    # Tables of ready features.
    subject_column: str | None = None
    label_column: str | None = None
    session_column: str | None = None
    trial_column: str | None = None
    ignore_columns: tuple[str, ...] = ()
    log: bool = False
    smoothed: bool = False

    # Data sets with self-ratings.
    rating: Literal["valence", "arousal", "quadrants"] | None = None
    threshold: float | None = None
    gap: float = 0.0
