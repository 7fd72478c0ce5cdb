"""What a method reads, of each window and of the new person."""

from dataclasses import dataclass
from typing import Literal

from raytl.common.windows import INPUTS, Input
from raytl.errors import unknown

Use = Literal["optional", "required"] | None


@dataclass(frozen=True)
class Tags:
    """All that raytl asks of a method. What it does not declare here, it is not given."""

    input: Input = "features"
    optional_input: Input | None = None  # read as well, where the data have it
    labels: Use = None  # the new person's labelled calibration windows
    unlabelled: Use = None  # their other windows, without labels
    source_windows: bool = True  # adapting reads the sources' windows, so a saved model has to hold them
    run_length: int = 1  # a window is labelled with those before it, this many in all

    def __post_init__(self) -> None:
        if self.input not in INPUTS:
            raise unknown("input", self.input, INPUTS)

    @property
    def inputs(self) -> tuple[Input, ...]:
        return (self.input, self.optional_input) if self.optional_input else (self.input,)
