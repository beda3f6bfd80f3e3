"""The archive of rays: CfRadial 1.4 files, one sweep each.

`writer` decides when files begin and end. `part_file` appends to one file, `layout` gives its
variables, and `netcdf3_header` encodes them. `recovery` finishes the files that a kill left
open. `reader` reads rays back, with `migration` for those of earlier releases, and `names` names
the files. `truth` writes a simulation's true fields.
"""
