"""SEQUEST as published in 1994."""
