"""The inertia-controlling primal method of Gill, Murray, Saunders and Wright, for any symmetric H."""
