"""How a signal becomes features. Stores and models carry their recipe."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

SEED_BANDS = {
    "delta": (1.0, 3.0),
    "theta": (4.0, 7.0),
    "alpha": (8.0, 13.0),
    "beta": (14.0, 30.0),
    "gamma": (31.0, 50.0),
}


class Recipe(BaseModel):
    """Feature settings: seconds for `window` and `step`, Hz for the rest."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    feature: Literal["de", "psd"] = "de"
    bands: dict[str, tuple[float, float]] = SEED_BANDS
    window: float = 1.0
    step: float | None = None  # the window's length, if None
    bandpass: tuple[float, float] | None = None
    notch: float | None = None
