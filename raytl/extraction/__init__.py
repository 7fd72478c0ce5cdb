"""From files or arrays to features, one subject at a time."""

from raytl.extraction.arrays import extract_arrays
from raytl.extraction.person import extract_person, extract_recording
from raytl.extraction.plan import Plan, SubjectInput, plan_extraction
from raytl.extraction.subject import extract_subject

__all__ = ["extract_arrays"]  # the other names serve the engine, and are not public
