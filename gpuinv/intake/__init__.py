"""Before a search: fetching an event, writing its job, and checking it."""
