"""A replay that is split by time among dask workers, and gives the archive of a serial replay.

`cuts` says where to split the recording into pieces. `piece` is what a worker does with one, and
`cluster` is all that knows of dask. `run` hands out the pieces and checks that neighbours agree
at their seam. `manifest` moves their files into the archive, and lets a stopped campaign resume.
"""
