"""The live display: a server that subscribes to rays, and the page that draws them."""
