name: pyro_nuts
