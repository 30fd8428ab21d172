"""The margins: the law of each site on its own, in the data's units."""
