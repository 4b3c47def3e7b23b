"""Options that keep a local Dask cluster on loopback, on free ports, with no dashboard."""

LOOPBACK = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},  # for the health check
    "threads_per_worker": 1,
}
