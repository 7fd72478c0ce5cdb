"""The parts of a command that failed, as one error."""

from typing import TYPE_CHECKING

from raytl.errors import InputError, RaytlError

if TYPE_CHECKING:
    from raytl.storage.run import Run
    from raytl.workflows.extract import Extracted


def raise_failures(run: "Run") -> None:
    """Raise if any fold failed. A cause that several share is told once."""
    if run.failures:
        lines = []
        for error in list(dict.fromkeys(failure["error"] for failure in run.failures))[:10]:
            methods, who = (
                list(dict.fromkeys(failure[key] for failure in run.failures if failure["error"] == error))
                for key in ("method", "target")
            )
            lines.append(f"{', '.join(methods)}, target {', '.join(who[:10])}: {error}")
        kind = InputError if all(failure["bad_input"] for failure in run.failures) else RaytlError
        count = (
            f"{len(run.failures)} of {run.n_planned} folds failed; the others are saved in {run.location}."
        )
        raise kind("\n  ".join([count, *lines]))


def raise_extraction_failures(result: "Extracted") -> None:
    """Raise if any subject failed."""
    if result.failures:
        kind = InputError if all(isinstance(e, InputError) for e in result.failures.values()) else RaytlError
        lines = [f"subject {subject}: {error}" for subject, error in result.failures.items()]
        count = f"{len(lines)} subject(s) could not be extracted; the others are stored."
        if not (result.written or result.unchanged):  # one cause is likely, so one example will do
            count, lines = f"None of the {len(lines)} subject(s) could be extracted. The first:", lines[:1]
        elif result.withheld:
            count = (
                f"{len(lines)} subject(s) could not be extracted, so the store is left as it was. Finished "
                "work is kept. To do without a subject, take it out of the input and add --overwrite."
            )
        raise kind("\n  ".join([count, *lines[:20]]))
