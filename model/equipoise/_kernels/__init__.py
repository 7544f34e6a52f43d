"""C by hand, for what is no form: direct solves, packing and sums of rows."""
