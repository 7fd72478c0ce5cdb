"""The only code that imports Ray: it starts or joins a cluster and schedules the work."""
