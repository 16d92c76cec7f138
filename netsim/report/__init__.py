"""Plain data as figures for papers, as pages that hold them all, and as words."""
