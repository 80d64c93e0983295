"""Options on weighted sums of lognormal observations. Arrays only: no pandas, dates or names."""
