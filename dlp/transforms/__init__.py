"""An LP to an LP, and a point or a ray back."""
