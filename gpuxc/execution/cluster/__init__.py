"""Jobs on Dask workers, each of which holds a shard of the plan; and the service that starts them."""
