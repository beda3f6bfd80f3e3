"""Rewrites the tables of the modules named, or of all of them."""

import logging
import sys

from docs.figures.tables import PAGES, marked, rewrite

logging.disable(logging.WARNING)  # the faults that we simulate are warned of
tables = [(path, name) for path in PAGES for name in marked(path.read_text("utf-8"))]
modules = {name.partition(".")[0] for _, name in tables}
wanted = set(sys.argv[1:]) or modules
if unknown := wanted - modules:
    sys.exit(f"no tables of {', '.join(sorted(unknown))}; choose from {', '.join(sorted(modules))}")
for path, name in tables:
    if name.partition(".")[0] in wanted:
        print(f"{path.name}: {name}", end=" ", flush=True)
        print("rewritten" if rewrite(path, name) else "unchanged")
