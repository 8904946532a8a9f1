"""Lists of events, and the dates and times that they and station files write."""
