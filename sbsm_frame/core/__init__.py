"""What every layer stands on: arrays, ragged runs, faults, threads and compilation."""
