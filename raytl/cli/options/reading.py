"""Options that say how an input is read. They become `ReadOptions`."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from raytl.cli.options import Subjects, listed
from raytl.cli.options.groups import Group


@dataclass(frozen=True)
class Files(Group):
    title = "Reading the files"

    format: Annotated[str | None, Option(help="The input's format. Default: recognised from the files.")] = (
        None
    )
    sfreq: Annotated[float | None, Option(help="The sampling rate in Hz, if the files do not state it.")] = (
        None
    )
    unit: Annotated[str | None, Option(help="What the files' numbers are: nV, uV, mV or V.")] = None
    signal: Annotated[
        str | None,
        Option(metavar="NAME", help="The XDF stream or MAT variable with the EEG, if several may be."),
    ] = None
    encoding: Annotated[str | None, Option(help="The encoding of text files, where it is ambiguous.")] = None
    decimal: Annotated[
        str | None, Option(help="The decimal mark of text files (. or ,), where it is ambiguous.")
    ] = None
    subjects: Subjects = None

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"subjects": listed(self.subjects)}


@dataclass(frozen=True)
class Labels(Group):
    title = "Labels and trials"

    pattern: Annotated[
        str | None,
        Option(help="File names with {subject}, {session}, {trial} and {label}: 'S{subject}_{label}.edf'."),
    ] = None
    sessions: Annotated[str | None, Option(metavar="ID,ID", help="Only these sessions.")] = None
    events: Annotated[
        str | None,
        Option(metavar="NAME,NAME", help="Take labels from these annotations or markers, or from `all`."),
    ] = None
    event_duration: Annotated[
        float | None, Option(help="Seconds that an event lasts, where it has no duration.")
    ] = None
    label_column: Annotated[
        str | None, Option(metavar="COLUMN", help="The column with the labels or markers.")
    ] = None

    def settings(self) -> dict[str, Any]:
        lists = {"sessions": listed(self.sessions)}
        if self.events is not None:
            lists["events"] = [] if self.events.lower() == "all" else listed(self.events)
        return super().settings() | lists


@dataclass(frozen=True)
class Tables(Group):
    title = "Tables and manifests"

    subject_column: Annotated[
        str | None, Option(metavar="COLUMN", help="The column that names each row's subject.")
    ] = None
    session_column: Annotated[
        str | None, Option(metavar="COLUMN", help="The column that names each row's session.")
    ] = None
    trial_column: Annotated[
        str | None, Option(metavar="COLUMN", help="The column that names each row's trial.")
    ] = None
    metadata_columns: Annotated[
        list[str] | None,
        Option(
            "--metadata-column", metavar="COLUMN", help="Keep with each trial, as a rating; may be repeated."
        ),
    ] = None
    ignore_columns: Annotated[
        list[str] | None, Option("--ignore-column", metavar="COLUMN", help="Not a feature; may be repeated.")
    ] = None
    log: Annotated[bool, Option("--log", help="Take the logarithm of a table's features.")] = False
    smoothed: Annotated[bool, Option("--smoothed", help="The table's features are smoothed already.")] = False


@dataclass(frozen=True)
class Ratings(Group):
    title = "Data sets with self-ratings"

    rating: Annotated[str | None, Option(help="valence, arousal or quadrants.")] = None
    threshold: Annotated[float | None, Option(help="A rating above this is high.")] = None
    gap: Annotated[
        float | None, Option(help="Drop trials with every rating this close to the threshold.")
    ] = None
