"""From a row to its ranks and the evidence, and the state that this needs."""
