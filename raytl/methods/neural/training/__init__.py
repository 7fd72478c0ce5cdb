"""Training with torch, which nothing outside this package imports.

The networks are small, so autograd's bookkeeping would cost more than their arithmetic. Each loss returns
its gradient in closed form instead, and `Network.backward` carries it through the layers.
"""

from raytl.errors import InputError

try:
    import torch  # noqa: F401
except ImportError as error:
    raise InputError(
        f"Training a neural method needs PyTorch, which cannot be imported ({error}). "
        "Install the neural extra: pip install 'raytl[neural]'."
    ) from None
