"""What to read from an input, and how to understand it."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from raytl.errors import unknown
from raytl.readers.labelling.pattern import compile_pattern
from raytl.readers.units import unit_name

CSV_FORMATS = ("muse-lsl", "mind-monitor", "emotiv", "openbci", "brainflow", "unicorn", "openvibe", "csv")
MNE_FORMATS = ("brainvision", "eeglab", "fif", "gdf", "neuroscan", "curry", "nedf", "egi", "nicolet", "mne")
RECORDING_FORMATS = ("edf", "bdf", "xdf", *MNE_FORMATS, *CSV_FORMATS, "array")
DATA_SETS = (
    "seed",
    "seed-features",
    "seed-iv",
    "seed-iv-features",
    "seed-v",
    "deap",
    "dreamer",
    "faced",
    "faced-features",
    "emoeeg-mc",
    "emoeeg-mc-features",
)
FORMATS = (*RECORDING_FORMATS, "bids", "manifest", "table", *DATA_SETS)
READY_FORMATS = (
    "table",
    "seed-features",
    "seed-iv-features",
    "seed-v",
    "faced-features",
    "emoeeg-mc-features",
)


class ReadOptions(BaseModel):
    """Each field is an option of `raytl extract` and a key of a study's `data` section."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    format: str | None = None
    pattern: str | None = None
    sfreq: float | None = None
    unit: Literal["nV", "uV", "mV", "V"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    signal: str | None = None  # the stream of an XDF file, or the variable of a MAT or npz file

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
    metadata_columns: tuple[str, ...] = ()
    ignore_columns: tuple[str, ...] = ()
    log: bool = False
    smoothed: bool = False

    # Data sets with self-ratings.
    rating: Literal["valence", "arousal", "quadrants"] | None = None
    threshold: float | None = None
    gap: float = 0.0

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name.strip().lower() not in FORMATS:
            raise unknown("format", name, FORMATS)
        return name and name.strip().lower()

    @field_validator("unit", mode="before")
    @classmethod
    def _any_spelling(cls, name: Any) -> Any:
        return unit_name(name) or name if isinstance(name, str) else name

    @field_validator("rating", mode="before")
    @classmethod
    def _any_case(cls, name: Any) -> Any:
        return name.strip().lower() if isinstance(name, str) else name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pattern is not None:
            compile_pattern(self.pattern)
        for name in ("sfreq", "event_duration"):
            if (value := getattr(self, name)) is not None and value <= 0:
                raise ValueError(f"{name} must be above 0, not {value:g}")
        if self.subject_column and self.subject_column == self.label_column:
            raise ValueError(f"{self.label_column!r} cannot be both the subject column and the label column")
        if self.gap < 0:
            raise ValueError(f"gap must be 0 or more, not {self.gap:g}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise ValueError(
                    f"unknown encoding {self.encoding!r}: use a name such as cp1252 or gbk"
                ) from None
        return self
