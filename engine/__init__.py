"""The science: chemistry, index, scoring, confidence, feedback policies and the methods of the papers."""
