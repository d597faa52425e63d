"""From users' files to aligned data."""
