"""From pulses to the paired moments of one volume."""
