"""Many events, and the shards of one scan, on this machine or a Dask cluster."""
