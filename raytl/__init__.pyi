from raytl.evaluation.calibrated import Calibrated as Calibrated
from raytl.models import load_model as load_model
from raytl.workflows.library.commands import evaluate as evaluate
from raytl.workflows.library.commands import extract as extract
from raytl.workflows.library.commands import train as train
from raytl.workflows.library.commands import tune as tune
from raytl.workflows.library.comparison import compare as compare
from raytl.workflows.library.outputs import open_run as open_run
from raytl.workflows.library.outputs import open_store as open_store

__version__: str
