"""Options that say how a signal becomes features. They become a `Recipe`."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from raytl.cli.options import listed
from raytl.cli.options.groups import Group


@dataclass(frozen=True)
class Features(Group):
    title = "Features"

    feature: Annotated[
        str | None, Option(help="de (the default), psd, dasm, rasm or dcau; or several, as in de,dasm.")
    ] = None
    bands: Annotated[str | None, Option(help="As alpha,beta or as alpha=8-13,beta=14-30, in Hz.")] = None
    window: Annotated[float | None, Option(help="A window's length in seconds. Default: 1.")] = None
    step: Annotated[float | None, Option(help="Seconds between windows. Default: the window's length.")] = (
        None
    )
    bandpass: Annotated[str | None, Option(metavar="LOW-HIGH", help="Band-pass filter, in Hz.")] = None
    notch: Annotated[float | None, Option(help="Notch filter, in Hz: 50 or 60.")] = None
    reference: Annotated[
        str | None,
        Option(
            metavar="average|NAME,NAME",
            help="Re-reference to the average, or to the mean of these electrodes.",
        ),
    ] = None
    interpolate: Annotated[
        bool | None,
        Option(
            "--interpolate/--no-interpolate",
            show_default=False,
            help="Interpolate a recording's dead or marked channels. Default: yes.",
        ),
    ] = None
    baseline: Annotated[
        str | None,
        Option(metavar="LABEL", help="Take each trial relative to the rest of this label before it."),
    ] = None
    drop_bad: Annotated[
        bool | None, Option("--drop-bad", help="Drop the windows whose signal quality is not ok.")
    ] = None
    samples: Annotated[
        bool | None, Option("--samples", help="Keep each window's signal too, for the methods that read it.")
    ] = None
    signal_rate: Annotated[
        float | None, Option(metavar="HZ", help="Keep the signal at this rate. Default: 128.")
    ] = None
    signal_band: Annotated[
        str | None,
        Option(metavar="LOW-HIGH", help="Keep the signal in this band. Default: the span of --bands."),
    ] = None

    def settings(self) -> dict[str, Any]:
        from raytl.workflows.study.spelling import parse_bands, parse_edges

        settings = super().settings()
        if self.bands is not None:
            settings["bands"] = parse_bands(listed(self.bands))
        for name in settings.keys() & {"bandpass", "signal_band"}:
            settings[name] = parse_edges(settings[name], name)
        return settings
