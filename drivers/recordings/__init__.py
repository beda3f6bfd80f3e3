"""From the files that a user names to each band's data, in order of time.

`discovery` sorts the files into one `Recording` (see `playback`) for each radar. It knows the
formats only through the `Format` protocol of `protocol`; `formats` lists them.
"""
