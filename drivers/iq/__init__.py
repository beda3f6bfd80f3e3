"""Sources of I/Q: IWRF files and servers, Chilbolton's netCDF files, and our ZeroMQ messages."""
