"""What a body cannot pass: the breakdown of its field, the loss of a film's tension, and contact with itself."""
