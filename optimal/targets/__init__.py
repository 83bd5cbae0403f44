"""Fill-rate targets: the charges that they imply, and a table that meets them."""
