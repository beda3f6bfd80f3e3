"""ZeroMQ: the published rays, their subscriber, and CURVE authentication."""
