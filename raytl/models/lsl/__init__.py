"""The Lab Streaming Layer: listening to a headset, guiding a calibration, publishing and replaying."""

from types import ModuleType

from raytl.errors import InputError, RaytlError


def library() -> ModuleType:
    """pylsl, which is an extra."""
    try:
        import pylsl
    except ImportError:
        raise InputError("LSL needs pylsl. Install it: pip install pylsl") from None
    except (RuntimeError, OSError) as error:
        cause = " ".join(str(error).split())[:200]
        raise RaytlError(f"pylsl cannot load liblsl ({cause}). Run: pip install --upgrade pylsl") from None
    return pylsl
