"""From files or arrays to features, one subject at a time."""

from raytl.extraction.arrays import extract_arrays
from raytl.extraction.person import extract_person, extract_recording
from raytl.extraction.plan import Plan, SubjectInput, plan_extraction
from raytl.extraction.subject import extract_subject

__all__ = [
    "Plan",
    "SubjectInput",
    "extract_arrays",
    "extract_person",
    "extract_recording",
    "extract_subject",
    "plan_extraction",
]
