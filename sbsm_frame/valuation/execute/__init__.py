"""A whole book: grouped, cut into chunks, priced on threads, and put back in order."""
