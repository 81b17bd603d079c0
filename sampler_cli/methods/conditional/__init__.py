"""Updates of some variables given the others: the parts that Gibbs sampling is made of."""
