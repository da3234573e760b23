"""Child processes that end with their parent, and take all that they started with them."""
