"""One module for each format. Each gives grids or tables, and leaves their meaning to `io`."""
