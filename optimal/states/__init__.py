"""Which states an exact computation works on: sets of them, their growth, and what may be left out."""
