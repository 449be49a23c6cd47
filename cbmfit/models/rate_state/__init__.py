"""The rate-state interaction model of Do, Assaf, Scarf and Iung."""
