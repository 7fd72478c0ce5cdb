from typing import Annotated

from typer import Argument, Option

from raytl.cli import options as o
from raytl.cli.options.cluster import Cluster
from raytl.cli.options.features import Features
from raytl.cli.options.reading import Files, Labels, Ratings, Tables
from raytl.errors import InputError


def extract(
    source: Annotated[
        str, Argument(metavar="INPUT", help="A folder, a data set, a manifest or a feature table.")
    ],
    out: Annotated[
        str | None, Option(metavar="STORE", help="The feature store to write or bring up to date.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show what would be read, and write nothing.")] = False,
    channels: Annotated[
        str | None,
        Option(metavar="NAME,NAME", help="Only these channels, or `common` for those of every file."),
    ] = None,
    covariances: Annotated[
        bool | None,
        Option(
            "--covariances/--no-covariances",
            help="Keep each band's covariances, of all channels. Default: of at most 64.",
        ),
    ] = None,
    overwrite: o.Overwrite = False,
    *,
    files: Files,
    labels: Labels,
    tables: Tables,
    ratings: Ratings,
    features: Features,
    cluster: Cluster,
) -> None:
    """Turn recordings, or a table of features, into a feature store."""
    from raytl.cli.output import finish_extraction
    from raytl.common.validation import validated
    from raytl.features.recipe import Recipe
    from raytl.readers.options import ReadOptions
    from raytl.workflows.extract import extract as run
    from raytl.workflows.failures import raise_extraction_failures

    read = files.settings() | labels.settings() | tables.settings() | ratings.settings()
    read["channels"] = "common" if (channels or "").lower() == "common" else o.listed(channels)
    options, recipe = validated(ReadOptions, read), validated(Recipe, features.settings())
    if dry_run:
        from raytl.cli.survey import print_survey
        from raytl.workflows.dry_run import dry_run as survey

        return print_survey(survey(source, options, recipe), options.unit)
    if out is None:
        raise InputError(
            "Missing option '--out': name the store to write, or add --dry-run to write nothing."
        )
    with cluster.engine() as engine:
        result = run(engine, source, out, options, recipe, overwrite, covariances, keep_others=True)
    try:
        finish_extraction(result, out)
    finally:  # a subject's failure says more than that the store lacks it
        raise_extraction_failures(result)
