def run() -> None:
    """Run a study file."""
