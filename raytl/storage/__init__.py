"""Feature stores, runs, searches and models on Zarr. `storage/README.md` specifies the formats."""
