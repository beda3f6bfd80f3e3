from dualwave.processor.compile.simd import load_pair  # noqa  # SHIM
from dualwave.processor.compile.simd import prefetch  # noqa  # SHIM
