"""What users hand over, as typed arrays with faults by row: cells, trades, and the files they are in."""
