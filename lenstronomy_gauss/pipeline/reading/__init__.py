"""From a user's files to checked arrays."""
