"""Options of the commands that put a model to work."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from raytl.cli.options import listed
from raytl.cli.options.groups import Group
from raytl.errors import unknown

if TYPE_CHECKING:
    from raytl.models.lsl.inlet import Headset


@dataclass(frozen=True)
class Electrodes(Group):
    title = "A bad electrode"

    without: Annotated[
        str | None, Option(metavar="NAME,NAME", help="Do without these of the model's channels.")
    ] = None
    channels: Annotated[
        str | None, Option(metavar="NAME,NAME", help="Use only these of the model's channels.")
    ] = None

    def left_out(self, channels: list[str]) -> list[str]:
        from raytl.readers.channels import canonical

        kept = {canonical(name).casefold(): name for name in listed(self.channels)}
        for name in kept.keys() - {name.casefold() for name in channels}:
            raise unknown("channel of the model:", kept[name], channels)
        return listed(self.without) + [name for name in channels if kept and name.casefold() not in kept]


@dataclass(frozen=True)
class Source(Group):
    title = "A live stream"

    lsl: Annotated[
        str | None, Option(metavar="NAME", help="The name or source id of the headset's LSL stream.")
    ] = None
    names: Annotated[
        str | None,
        Option(metavar="NAME,NAME", help="The stream's channels in order, if it does not name them."),
    ] = None
    wait: Annotated[float, Option(help="Seconds to wait for the stream to appear.")] = 10.0

    def headset(self, unit: str | None, sfreq: float | None = None, from_now: bool = True) -> "Headset":
        """Prompts follow the signal's time, so by default no signal from before this call is kept."""
        from raytl.models.lsl.inlet import Headset

        return Headset(self.lsl or "", self.wait, unit, listed(self.names), sfreq, from_now)


@dataclass(frozen=True)
class Guide(Group):
    title = "A guided calibration, with --lsl"

    rounds: Annotated[int, Option(help="How often each class is asked for.")] = 3
    block: Annotated[float, Option(help="Seconds of a class in each round.")] = 10.0
    pause: Annotated[float, Option(help="Seconds to get ready before each block.")] = 3.0
