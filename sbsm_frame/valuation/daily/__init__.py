"""From one day to the next: what a book made and why, what it is exposed to, and what it could lose."""
