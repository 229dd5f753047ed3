"""The dense engine: dual and primal active-set methods on kept factors."""
