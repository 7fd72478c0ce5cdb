"""raytl beside its peers. Run `python -m benchmarks` from the checkout, while nothing else runs."""
