"""What air and water do to microwaves. Plain NumPy: these fill tables, and no ray waits on them."""
