"""The live page, the review pages and the saved report."""
