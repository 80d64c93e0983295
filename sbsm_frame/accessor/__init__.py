"""The `.sbsm` accessor, on pandas and on Dask."""

from importlib import import_module

from sbsm_frame.accessor.on_import import after_import


def register() -> None:
    """On pandas now; on Dask when its DataFrame is imported, which is too slow to do for everyone."""
    import_module("sbsm_frame.accessor.pandas_frames")
    after_import("dask.dataframe", lambda: import_module("sbsm_frame.accessor.dask_frames"))
