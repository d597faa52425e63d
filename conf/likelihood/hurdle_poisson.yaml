name: hurdle_poisson
