"""What people read of a run: report.html and summary.xlsx."""
