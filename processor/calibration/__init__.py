"""How the short band is set against the long, from ordinary weather."""
