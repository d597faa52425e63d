"""From a Pyro model to draws."""
