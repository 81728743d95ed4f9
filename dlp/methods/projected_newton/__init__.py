"""Gill, Murray, Saunders, Tomlin and Wright's paper: `barrier` and `karmarkar`."""
