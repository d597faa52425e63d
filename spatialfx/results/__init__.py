"""From draws to an aligned posterior, its verdict, and the tables that users read."""
