"""Options that say what is fitted, and how it is scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from raytl.cli.options import Smooth, listed
from raytl.cli.options.groups import Group

if TYPE_CHECKING:
    from raytl.evaluation.settings import MethodSpec


@dataclass(frozen=True)
class Selection(Group):
    title = "What is taken from the store"

    label: Annotated[
        str | None,
        Option(
            metavar="RULE",
            help="Make the classes from a column (emotion), a threshold ('arousal>5', 'arousal>median', "
            "'arousal>5 gap 0.5'), quadrants ('valence>5,arousal>5') or a regrouping "
            "('negative=anger,fear;positive=joy'). Default: the store's labels.",
        ),
    ] = None
    channels: Annotated[
        str | None,
        Option(metavar="A,B", help="Only these channels. Those that a source lacks are interpolated."),
    ] = None
    bands: Annotated[str | None, Option(metavar="A,B", help="Only these of the store's bands.")] = None
    sources: Annotated[str | None, Option(metavar="ID,ID", help="Train only on these subjects.")] = None
    exclude: Annotated[str | None, Option(metavar="ID,ID", help="Leave out these subjects.")] = None
    source_store: Annotated[
        list[str] | None,
        Option(metavar="STORE", help="Train on the subjects of another store; may be repeated."),
    ] = None

    def settings(self) -> dict[str, Any]:
        names = {key: listed(getattr(self, key)) for key in ("channels", "bands", "sources", "exclude")}
        return super().settings() | names


@dataclass(frozen=True)
class Design(Group):
    title = "How it is scored"

    protocol: Annotated[
        str,
        Option(
            help="cross-subject, cross-subject-all, cross-subject-pooled, cross-session, one-to-one, "
            "one-to-one-session or within-subject."
        ),
    ] = "cross-subject"
    calibration: Annotated[
        int | None, Option(help="Labelled windows per class, from the target's first trials.")
    ] = None
    calibration_trials: Annotated[
        int | None,
        Option(
            help="Share those windows among this many trials per class. Alone, it takes the trials whole."
        ),
    ] = None
    unseen: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Test on values of this column, such as clips, that nothing was trained on.",
        ),
    ] = None
    smooth: Smooth = "none"
    live: Annotated[
        bool,
        Option(
            "--live", help="Score what a stream delivers: no test window seen in advance, causal smoothing."
        ),
    ] = False


@dataclass(frozen=True)
class Fitting(Group):
    title = "The methods' settings"

    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="METHOD.PARAM=VALUE", help="Set a parameter; may be repeated."),
    ] = None
    features: Annotated[
        str | None,
        Option(
            metavar="stored|tangent", help="With tangent, every method gets the covariances' tangent vectors."
        ),
    ] = None
    seed: Annotated[int, Option(help="The random seed.")] = 0

    def specs(
        self, methods: str | None, best: Sequence[str] = (), search: Any = None
    ) -> "dict[str, MethodSpec]":
        """The methods of `--method`, with these settings."""
        from raytl.readers.text.yaml_input import parse_yaml
        from raytl.workflows.specs import incomplete, method_specs

        changes = {}
        for assignment in self.assignments or ():
            path, equals, text = assignment.partition("=")
            if not equals:
                raise incomplete(assignment)
            changes[path] = parse_yaml(text, f"--set {path}")
        return method_specs(listed(methods), changes, best, self.features, search)
