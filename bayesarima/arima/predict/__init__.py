"""What given parameters say of a series, through any filter."""
