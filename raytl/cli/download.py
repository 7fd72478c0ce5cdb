from typing import Annotated

from typer import Argument, Option


def download(
    name: Annotated[str, Argument(metavar="NAME", help="The data set: emoeeg-mc, faced or eegmat.")],
    out: Annotated[str | None, Option(metavar="DIR", help="Where to put it. Default: ./NAME.")] = None,
    subjects: Annotated[
        str | None, Option(metavar="ID,ID", help="Only these subjects. 1-10 is a range.")
    ] = None,
    base_url: Annotated[str | None, Option(metavar="URL", help="A mirror of the publisher's folder.")] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace files that differ from the original.")
    ] = False,
    signals: Annotated[
        bool, Option("--signals", help="Fetch the signals of emoeeg-mc in place of its features.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show the size, the terms and the citation, and fetch no data.")
    ] = False,
) -> None:
    """Fetch an open data set and verify its checksums. A second run fetches only what is missing."""
    import shlex
    from pathlib import Path

    from raytl.cli.options import listed as items
    from raytl.engine.progress import Progress
    from raytl.errors import RaytlError
    from raytl.readers.channels import listed
    from raytl.readers.datasets.download import Download, size_text

    job = Download(name := name.lower(), Path(out or name).expanduser(), base_url)
    print(job.source.about)
    wanted = job.files(items(subjects), signals)
    size = sum(file.size or 0 for file in wanted)
    print(f"\nTo {job.folder}: {len(wanted)} files{f', {size_text(size)}' * bool(size)}.", flush=True)
    if dry_run:
        return
    job.check_space(wanted)
    absent = []
    with Progress(f"Downloading {name}", len(wanted)) as progress:
        for file in wanted:
            if not job.fetch(file, overwrite):
                absent.append(file.path)
            progress.advance()
    if len(absent) < len(wanted):
        folder = shlex.quote(str(job.folder))
        pattern = " --pattern 'Subject{subject}_{label}.edf'" * (name == "eegmat")
        print(f"{len(wanted) - len(absent)} files match their checksums.")
        print(f"To compare the methods on them: raytl run {name}" + f" --data {folder}" * (folder != name))
        print(f"For a study of your own: raytl extract {folder}{pattern} --out storage/{name}-store")
    if absent:
        raise RaytlError(
            f"{base_url or 'The server'} lists {len(absent)} files that it does not serve: "
            f"{listed(absent, 4)}. Try another --base-url, or choose the others with --subjects."
        )
