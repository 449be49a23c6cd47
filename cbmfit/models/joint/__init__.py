"""Components whose increments move together: ordinary copulas at one step, and Lévy copulas at any."""
