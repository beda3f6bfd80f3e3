from dualwave.processor.retrieval.relations import PUBLISHED  # noqa  # SHIM
from dualwave.processor.retrieval.relations import RainRelation  # noqa  # SHIM
from dualwave.processor.retrieval.relations import mie_relation  # noqa  # SHIM
