"""Any method, with a token amount of training."""

from raytl.study.edit import reduced
from raytl.study.schema import Study


def quick_spec(name):
    return reduced(Study(methods={name: {}})).spec(name)
