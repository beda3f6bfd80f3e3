"""A replay split by time among dask workers, whose output is that of a serial replay.

`cuts` says where to split, `piece` is what a worker does, `run` checks that neighbouring pieces
agree, and `manifest` moves them into the archive and remembers it.
"""
