"""Files in, files out: a whole valuation run, its output folder and its report."""
