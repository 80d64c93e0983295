"""Value books of spread, basket and Asian options from pandas and Dask."""
