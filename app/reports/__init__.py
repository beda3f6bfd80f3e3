"""What `calibrate`, `fit`, `radiometer` and `watch` work out, print and draw."""
