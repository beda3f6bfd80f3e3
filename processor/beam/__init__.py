"""The air along the beam, as tables that are made once and looked up for each ray."""
