"""Brings rays that an earlier release archived or published up to date, as they are read."""

from collections.abc import Container, Mapping
from typing import Any

_LWC = "liquid_water_content"


def migrate_attributes(
    attributes: Mapping[str, Mapping[str, Any]],
    notes: Mapping[str, str],
    field_names: Container[str],
) -> Mapping[str, Mapping[str, Any]]:
    """Adds the field attributes that an earlier release did not write.

    Release 0.1.0 has no `water_kind` attribute on the LWC. It states the kind only as the first
    word of the note "water".

    Args:
        attributes: The stored attributes, by field name.
        notes: The stored notes, by topic.
        field_names: The fields that the rays hold.
    """
    lwc_attributes = attributes.get(_LWC, {})
    if _LWC not in field_names or "water_kind" in lwc_attributes:
        return attributes
    water_note = str(notes.get("water"))
    for kind in ("rain", "cloud"):
        if water_note.startswith(kind):
            return {**attributes, _LWC: {**lwc_attributes, "water_kind": kind}}
    return attributes
