from dualwave.processor.iq.segments import GATES_PER_BLOCK as GATES_A_BLOCK  # noqa  # SHIM
